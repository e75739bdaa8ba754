import asyncio

from gateway.db.shared_reads import SharedReads


def test_callers_share_a_read_but_never_one_that_began_before_they_asked():
    async def scenario():
        reads, begun, may_end = SharedReads(), asyncio.Queue(), asyncio.Event()
        stored = ["valid"]

        async def read():
            begun.put_nowait(value := stored[0])
            await may_end.wait()
            return value

        first = asyncio.create_task(reads.get("token", read))
        await begun.get()
        stored[0] = "revoked"
        later = asyncio.gather(*(reads.get("token", read) for _ in range(5)))
        await asyncio.sleep(0)
        may_end.set()
        return await first, await later, begun.qsize()

    assert asyncio.run(scenario()) == ("valid", ["revoked"] * 5, 1)
