const assert = require('node:assert/strict');
const { createHmac, randomBytes, randomUUID } = require('node:crypto');
const { EventEmitter } = require('node:events');
const { test } = require('node:test');

const nodes = require('../dist/nodes/WhatsAppGateway/WhatsAppGatewayTrigger.node');
const { context, refusal } = require('./context.cjs');

const trigger = new nodes.WhatsAppGatewayTrigger();
const hooks = trigger.webhookMethods.default;
const newSecret = () => `whsec_${randomBytes(32).toString('hex')}`;

/** A trigger node, and a gateway that keeps webhooks. */
class Setup {
  webhooks = [];
  staticData = {};
  parameters = { events: ['message.received'] };
  url = 'http://n8n.test/webhook/1/webhook';
  tokenAccounts = null;

  reply = ({ method, path, body }) => {
    const found = this.webhooks.find(({ id }) => path.includes(id));
    if (path === '/auth/me') return [200, { account_ids: this.tokenAccounts }];
    if (path.startsWith('/media/')) return this.download;
    if (method === 'GET') {
      const data = this.webhooks.map(({ secret, ...rest }) => ({
        ...rest,
        secret_prefix: secret.slice(0, 12),
      }));
      return [200, { data, next_cursor: null }];
    }
    if (method === 'DELETE') return [204, void this.webhooks.splice(this.webhooks.indexOf(found), 1)];
    if (found) return [200, Object.assign(found, body ?? { secret: newSecret() })];
    const account_id = /acc_\w+/.exec(path)?.[0] ?? null;
    this.webhooks.push({ ...body, id: randomUUID(), account_id, secret: newSecret() });
    return [201, this.webhooks.at(-1)];
  };

  node(more) {
    return context(this.parameters, this.reply, {
      getWorkflowStaticData: () => this.staticData,
      getNodeWebhookUrl: () => this.url,
      ...more,
    });
  }

  async publish() {
    if (!(await hooks.checkExists.call(this.node()))) await hooks.create.call(this.node());
    assert.equal(await hooks.checkExists.call(this.node()), true);
    return this;
  }

  /** `end(status)` is n8n's answer to the gateway. */
  async deliver({ id = randomUUID(), data = {}, age = 0, secret, forge = (text) => text } = {}) {
    const body = JSON.stringify({ id, data }, null, 1);
    const time = Math.floor(Date.now() / 1000) - age;
    const key = Buffer.from((secret ?? this.webhooks[0].secret).slice(6), 'base64');
    const signature = createHmac('sha256', key).update(`${id}.${time}.${body}`).digest('base64');
    const headers = {
      'webhook-id': id,
      'webhook-timestamp': `${time}`,
      'webhook-signature': `v1,other v1,${signature}`,
    };
    const response = Object.assign(new EventEmitter(), {
      status: (statusCode) => Object.assign(response, { statusCode }),
      type: () => response,
      send: () => Object.assign(response, { writableEnded: true }).emit('close'),
    });
    const node = this.node({
      getRequestObject: () => ({ path: '/', headers, rawBody: Buffer.from(forge(body)) }),
      getResponseObject: () => response,
      helpers: { prepareBinaryData: async (...given) => given },
    });
    const item = (await trigger.webhook.call(node)).workflowData?.[0][0];
    const end = (status) => response.status(status).send();
    return { item, status: response.statusCode, end, requests: node.requests };
  }
}

test('it keeps one webhook for each chosen account, and removes them', async () => {
  const setup = await new Setup().publish();
  const accounts = () => setup.webhooks.map((webhook) => webhook.account_id);
  assert.deepEqual(accounts(), [null]);
  setup.parameters.accountIds = ['acc_1', 'acc_2'];
  await setup.publish();
  assert.deepEqual(accounts(), ['acc_1', 'acc_2']);
  [setup.parameters.accountIds, setup.tokenAccounts] = [[], ['acc_2']];
  await setup.publish();
  assert.deepEqual(accounts(), ['acc_2']);
  await hooks.delete.call(setup.node());
  assert.deepEqual(accounts(), []);
});

for (const [what, mishap] of Object.entries({
  'it was disabled': (setup) => (setup.webhooks[0].is_active = false),
  'its secret was rotated': (setup) => (setup.webhooks[0].secret = newSecret()),
  'n8n lost the static data': (setup) => (setup.staticData = {}),
  'n8n has a new address': (setup) => (setup.url = setup.url.replace('n8n.test', 'new.test')),
})) {
  test(`it repairs its webhook when ${what}`, async () => {
    const setup = await new Setup().publish();
    const { id } = setup.webhooks[0];
    mishap(setup);
    await setup.publish();
    const found = setup.webhooks.map((each) => [each.id, each.url, each.is_active]);
    assert.deepEqual(found, [[id, setup.url, true]]);
    assert.ok((await setup.deliver()).item);
  });
}

test('it keeps its webhook when n8n starts before the gateway', async () => {
  const setup = await new Setup().publish();
  setup.reply = () => [502, ''];
  const check = (mode) => hooks.checkExists.call(setup.node({ getActivationMode: () => mode }));
  assert.equal(await check('init'), true);
  await assert.rejects(check('activate'), /502/);
  setup.reply = () => refusal(429, 'RATE_LIMIT_EXCEEDED');
  assert.equal(await check('init'), true);
});

test("a test run leaves the published workflow's webhook alone", async () => {
  const setup = await new Setup().publish();
  setup.url = setup.url.replace('/webhook/', '/webhook-test/');
  await setup.publish();
  assert.equal(setup.webhooks.length, 2);
  await hooks.delete.call(setup.node());
  assert.equal(setup.webhooks.length, 1);
  assert.ok((await setup.deliver()).item);
});

test('it refuses what is forged, changed or old', async () => {
  const setup = await new Setup().publish();
  for (const fault of [{ secret: newSecret() }, { forge: (text) => `${text} ` }, { age: 400 }]) {
    const { item, status } = await setup.deliver(fault);
    assert.deepEqual([item, status], [undefined, 401]);
  }
});

test('it drops a repeat, but not the retry of a failure', async () => {
  const [setup, event] = [await new Setup().publish(), { id: 'evt_1' }];
  const first = await setup.deliver(event);
  assert.equal((await setup.deliver(event)).status, 503);
  first.end(500);
  const retry = await setup.deliver(event);
  assert.equal(retry.item.json.id, 'evt_1');
  retry.end(200);
  const repeat = await setup.deliver(event);
  assert.deepEqual([repeat.item, repeat.status], [undefined, 200]);
});

test("a file comes from the credential's address, and a lost one does not stop its message", async () => {
  const setup = await new Setup().publish();
  setup.parameters.options = { downloadFiles: true };
  const url = 'https://public.test/v1/media/med_1?signature=s';
  const data = { media: { id: 'med_1', url, filename: 'a.png', mime_type: 'image/png' } };
  setup.download = [200, Buffer.from('bytes')];
  const { item, requests } = await setup.deliver({ data });
  assert.equal(requests[0].route, 'GET /media/med_1?signature=s');
  assert.deepEqual(item.binary.data, [Buffer.from('bytes'), 'a.png', 'image/png']);
  setup.download = [410, Buffer.from(JSON.stringify(refusal(410, 'MEDIA_UNAVAILABLE')[1]))];
  assert.match((await setup.deliver({ data })).item.json.file_error, /MEDIA_UNAVAILABLE/);
  setup.download = refusal(503, 'MEDIA_NOT_READY');
  await assert.rejects(setup.deliver({ data }), /MEDIA_NOT_READY/);
});
