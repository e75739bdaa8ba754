"""Each endpoint's answers, and what the gateway learns from them."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from gateway.ai.config import Config
from gateway.ai.endpoint import PromptMessage, complete
from gateway.ai.failures import ModelFailure, RequestRefused
from gateway.ai.learned import Learned
from gateway.ai.options import Options
from gateway.base.outbound.client import Answer
from tests.ai.endpoint_answers import ANSWERS, MAX_TOKENS, PICTURES_REFUSED, error
from tests.support.fake_model import completion

SENTENCE = "Our bakery sells rye bread, and delivers it within the town. "


def outcome_of(status, body, headers=None):
    async def request(*_, **__):
        named = {name.title(): value for name, value in (headers or {}).items()}
        return Answer(status, named, json.dumps(body).encode(), True)

    runtime = SimpleNamespace(
        outbound=SimpleNamespace(request=request), settings=SimpleNamespace(private_targets=None)
    )
    config, prompt = Config(Options(base_url="", model="")), [PromptMessage("user", "When?")]
    try:
        return asyncio.run(complete(runtime, config, prompt, Learned()))
    except ModelFailure as failure:
        return failure


@pytest.mark.parametrize("endpoint", ANSWERS)
def test_each_answer_has_its_real_cause(endpoint):
    for answer, cause, *wait in ANSWERS[endpoint]:
        outcome = outcome_of(*answer)
        if cause is None:
            assert outcome.text == "We open at", answer
            continue
        assert cause in str(outcome), answer
        waits = [outcome.wait_seconds or 0] if outcome.passing else []
        assert waits == pytest.approx(wait), answer


@pytest.mark.parametrize("endpoint", PICTURES_REFUSED)
def test_a_refusal_of_pictures_allows_a_simpler_request(endpoint):
    assert type(outcome_of(*PICTURES_REFUSED[endpoint])) is RequestRefused


@pytest.mark.parametrize(
    ("text", "tokens_read", "is_cut"),
    [
        (SENTENCE * 1000, 4096, True),
        (SENTENCE * 330, 4096, True),
        (SENTENCE * 330, 2050, True),
        (SENTENCE * 1000, 6000, True),
        ("我们的面包店出售黑麦面包" * 1000, 3000, True),
        (SENTENCE * 300, 3900, False),
        (SENTENCE * 200, 4096, False),
        ("Наша пекарня продаёт ржаной хлеб. " * 300, 2400, False),
        ("a" + " " * 30_000 + "-" * 30_000, 900, False),
    ],
    ids=range(9),
)
def test_a_cut_prompt_is_told_from_a_whole_one(text, tokens_read, is_cut):
    learned = Learned()
    learned.note_prompt(text, tokens_read)
    assert learned.prompt_cut_to == (tokens_read if is_cut else None)


def test_a_cut_prompt_is_shown_until_the_context_is_larger(ai, model):
    ai.change(system_prompt=SENTENCE * 500)
    model.script = [completion("Hi", usage={"prompt_tokens": count}) for count in (4096, 6600)]
    ai.ask()
    (warning,) = ai.change(temperature=1)["warnings"]
    assert "4096" in warning and "OLLAMA_CONTEXT_LENGTH" in warning
    ai.ask()
    assert ai.api.get(ai.path)["warnings"] == []


def test_max_completion_tokens_is_remembered_for_that_model(ai, model):
    ai.change(max_tokens=50)
    model.script = [MAX_TOKENS]
    ai.ask()
    ai.change(system_prompt="Be brief.")
    ai.ask()
    ai.change(model="other")
    ai.ask()
    limits = [{k: v for k, v in each.json.items() if "max" in k} for each in model.requests]
    old, new = {"max_tokens": 50}, {"max_completion_tokens": 50}
    assert limits == [old, new, new, old]


def test_thinking_counts_towards_the_budget(ai, model):
    usage = {"prompt_tokens": 30, "completion_tokens": 10, "total_tokens": 900}
    model.script = [completion("Hi", usage=usage)]
    ai.ask()
    assert ai.api.get(ai.path)["tokens_used_today"] == 900


def test_a_delay_that_outlasts_the_message_is_not_waited_for(ai, model):
    model.script = [error(429, "Please try again in 7m12s.")]
    assert "rate limit" in ai.ask(status="failed")["cause"]
    assert len(model.requests) == 1
