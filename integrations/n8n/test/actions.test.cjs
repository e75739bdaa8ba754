const assert = require('node:assert/strict');
const { test } = require('node:test');

const { WhatsAppGateway } = require('../dist/nodes/WhatsAppGateway/WhatsAppGateway.node');
const { context, refusal } = require('./context.cjs');

const usual = { resource: 'message', operation: 'sendText', accountId: 'acc_1', to: 15550100001 };

async function run(parameters, { reply = () => [202, { ok: true }], ...more } = {}) {
  const node = context({ ...usual, text: 'Hi', ...parameters }, reply, {
    getInputData: () => [{}],
    getInstanceId: () => 'instance',
    getExecutionId: () => '7',
    getWorkflowDataProxy: () => ({ $runIndex: 0 }),
    continueOnFail: () => false,
    helpers: {
      assertBinaryData: () => ({ mimeType: parameters.mimeType, fileName: 'file' }),
      getBinaryDataBuffer: async () => Buffer.from('bytes'),
    },
    ...more,
  });
  const [output] = await new WhatsAppGateway().execute.call(node);
  const [{ body, route, headers }] = node.requests;
  const rows = output.map((item) => item.json);
  return { body, route, key: headers?.['Idempotency-Key'], requests: node.requests, rows };
}

test('a retry has the same key, and every other send has its own', async () => {
  const { key } = await run({});
  assert.equal((await run({ text: 'A later time' })).key, key);
  const tool = { getNode: () => ({ name: 'Node', type: 'whatsAppGatewayTool' }) };
  const others = [
    (await run({}, { getInputData: () => [{}, {}] })).requests[1].headers['Idempotency-Key'],
    (await run({}, { getExecutionId: () => '8' })).key,
    (await run({}, { getWorkflowDataProxy: () => ({ $runIndex: 1 }) })).key,
    (await run({}, { getNode: () => ({ name: 'Other', type: 'whatsAppGateway' }) })).key,
    (await run({}, tool)).key,
    (await run({ text: 'More' }, tool)).key,
  ];
  assert.equal(new Set([key, ...others]).size, 7);
});

test('a time to send at is passed on, as text or as a date, and an empty one is not', async () => {
  const time = '2030-05-25T09:00:00.000Z';
  assert.equal((await run({ sendAt: time })).body.send_at, time);
  assert.equal((await run({ sendAt: new Date(time) })).body.send_at, time);
  assert.equal('send_at' in (await run({ sendAt: ' ' })).body, false);
});

test('a given key is used, in a form that fits a header', async () => {
  assert.equal((await run({ idempotencyKey: 1001 })).key, '1001');
  assert.match((await run({ idempotencyKey: 'заказ\n1' })).key, /^n8n-\w{64}$/);
});

test('a used key is an error only if the user chose it', async () => {
  const reply = () => refusal(409, 'IDEMPOTENCY_KEY_REUSED');
  assert.deepEqual((await run({}, { reply })).rows, [{ already_sent: true }]);
  await assert.rejects(run({ idempotencyKey: 'order' }, { reply }), /KEY_REUSED/);
});

for (const [parameters, type] of [
  [{ mimeType: 'image/png' }, 'image'],
  [{ mimeType: 'image/svg+xml' }, 'document'],
  [{ mimeType: 'audio/mpeg' }, 'audio'],
  [{ mimeType: 'image/png', sendAs: 'sticker' }, 'sticker'],
  [{ mimeType: 'video/mp4', sendAs: 'voice' }, 'audio'],
  [{ source: 'url', url: 'https://files.test/a.MP4?name=b.png' }, 'video'],
  [{ source: 'url', url: 'https://files.test/download' }, 'document'],
]) {
  test(`${JSON.stringify(parameters)} is sent as ${type}`, async () => {
    const { body } = await run({ operation: 'sendFile', sendAs: 'auto', ...parameters });
    assert.equal(body.type, type);
    assert.equal(body.media.url ?? body.media.base64, parameters.url ?? 'Ynl0ZXM=');
  });
}

test('lists come as lines or from an expression', async () => {
  const poll = await run({ operation: 'sendPoll', answers: 'Soup, hot\r\n\n Rice\n' });
  assert.deepEqual(poll.body.poll.options, ['Soup, hot', 'Rice']);
  const header = { type: 'header' };
  const { body } = await run({ operation: 'sendTemplate', variables: [5], components: [header] });
  const parameters = [{ type: 'text', text: '5' }];
  assert.deepEqual(body.template.components, [header, { type: 'body', parameters }]);
  await assert.rejects(run({ operation: 'sendTemplate', components: '[{' }), /not JSON/);
});

test('a parameter stays one part of the path', async () => {
  const pause = (chatId) => run({ resource: 'chat', operation: 'pauseAi', chatId });
  const { route } = await pause('+1 5/../?#');
  assert.equal(route, 'POST /accounts/acc_1/chats/%2B1%205%2F..%2F%3F%23/ai/pause');
  for (const blank of [undefined, ' ', '..']) await assert.rejects(pause(blank), /is empty/);
});

test('a search reads pages up to its limit', async () => {
  const reply = ({ qs }) => [200, { data: Array(qs.limit).fill({}), next_cursor: 'next' }];
  const { rows, requests } = await run({ operation: 'find', limit: 250 }, { reply });
  assert.equal(rows.length, 250);
  assert.equal(requests[1].qs.cursor, 'next');
});

test("an error has the gateway's words, and can be passed on", async () => {
  const reply = () => refusal(400, 'VALIDATION_ERROR', [{ field: 'to', message: 'Too short.' }]);
  const message = 'Refused: VALIDATION_ERROR.';
  await assert.rejects(run({}, { reply }), { message, description: 'to: Too short.' });
  const { rows } = await run({}, { reply, continueOnFail: () => true });
  assert.deepEqual(rows, [{ error: message }]);
});

test('a redirect or a web page is no success', async () => {
  await assert.rejects(run({}, { reply: () => [301, ''] }), /credential's URL/);
  await assert.rejects(run({}, { reply: () => [200, '<html>'] }), /credential's URL/);
});
