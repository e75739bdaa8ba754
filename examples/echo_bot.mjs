// A bot that repeats each private text message. It needs only Node. See docs/bots.md.
//
//   export WEBHOOK_SECRET=$(./run webhooks new http://127.0.0.1:3000)
//   GATEWAY_TOKEN=$(./run tokens new echo --scope messages:send) node examples/echo_bot.mjs

import { createHmac, timingSafeEqual } from "node:crypto";
import { createServer } from "node:http";

const GATEWAY_URL = (process.env.GATEWAY_URL ?? "http://127.0.0.1:8000").replace(/\/+$/, "");
// In a container, set HOST=0.0.0.0.
const { GATEWAY_TOKEN, WEBHOOK_SECRET, HOST = "127.0.0.1", PORT = "3000" } = process.env;
const MAX_BODY_BYTES = 1 << 20;
const IDS_KEPT = 10_000;

// The ids of the latest events, oldest first. A real bot keeps them in its database.
const handled = new Set();

function isSigned(body, signatures) {
  const digest = createHmac("sha256", WEBHOOK_SECRET).update(body).digest("hex");
  const expected = Buffer.from(`sha256=${digest}`);
  return signatures
    .map((signature) => Buffer.from(signature ?? ""))
    .some((given) => given.length === expected.length && timingSafeEqual(given, expected));
}

async function handle(event) {
  if (handled.has(event.id)) {
    console.log(`${event.id} dropped: a repeat`);
    return;
  }
  console.log(`${event.id} verified: ${event.event}`);
  const message = event.data;
  if (
    event.event === "message.received" &&
    message.type === "text" &&
    message.chat_type === "private" &&
    !message._test
  ) {
    await reply(event, `You said: ${message.body}`);
  }
  // Only now, so that an event whose reply failed is handled when it comes again.
  handled.add(event.id);
  if (handled.size > IDS_KEPT) handled.delete(handled.values().next().value);
}

async function reply(event, text) {
  const response = await fetch(`${GATEWAY_URL}/v1/accounts/${event.account_id}/messages`, {
    method: "POST",
    body: JSON.stringify({ to: event.data.chat_id, body: text }),
    headers: {
      Authorization: `Bearer ${GATEWAY_TOKEN}`,
      "Content-Type": "application/json",
      // One reply for one event, even if this bot restarts and forgets its ids.
      "Idempotency-Key": event.id,
    },
    signal: AbortSignal.timeout(10_000),
  });
  const answer = await response.text();
  if (!response.ok) throw new Error(answer);
}

async function receive(request) {
  const { headers } = request;
  if (!(Number(headers["content-length"]) <= MAX_BODY_BYTES)) return 413;
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const body = Buffer.concat(chunks);
  // While a secret is being rotated, the new one signs the second header.
  if (!isSigned(body, [headers["x-webhook-signature"], headers["x-webhook-signature-next"]])) {
    console.log("Refused a request: its signature is not WEBHOOK_SECRET's");
    return 401;
  }
  await handle(JSON.parse(body));
  return 204;
}

if (!WEBHOOK_SECRET || !GATEWAY_TOKEN) {
  console.error("Set WEBHOOK_SECRET and GATEWAY_TOKEN, as the top of this file shows.");
  process.exit(1);
}

createServer(async (request, response) => {
  response.statusCode = await receive(request).catch((error) => {
    console.log(`Could not reply, so the gateway will try again: ${error.message}`);
    return 500;
  });
  response.end();
}).listen(Number(PORT), HOST, () => console.log(`Listening on http://${HOST}:${PORT}`));
