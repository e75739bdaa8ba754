// Keeps the gateway's webhooks in step with a trigger's settings.

import type { IDataObject, IHookFunctions, IWebhookFunctions } from 'n8n-workflow';

import { call, list, mayPass, Refusal } from './api';

interface Webhook extends IDataObject {
  id: string;
  account_id: string | null;
  url: string;
  secret_prefix: string;
}
/** Webhook id to secret. */
type Secrets = Record<string, string>;

// n8n gives a test run and the published workflow the same static data. Each has its own URL path.
function stored(context: IHookFunctions | IWebhookFunctions): Record<string, Secrets> {
  return (context.getWorkflowStaticData('node').secrets ?? {}) as Record<string, Secrets>;
}

function ownUrl(context: IHookFunctions): string {
  return context.getNodeWebhookUrl('default') as string;
}

function ownSecrets(context: IHookFunctions): Secrets {
  return { ...stored(context)[new URL(ownUrl(context)).pathname] };
}

function store(context: IHookFunctions, secrets: Secrets): void {
  const path = new URL(ownUrl(context)).pathname;
  context.getWorkflowStaticData('node').secrets = { ...stored(context), [path]: { ...secrets } };
}

export function allSecrets(context: IWebhookFunctions): string[] {
  return Object.values(stored(context)).flatMap((secrets) => Object.values(secrets));
}

function settings(context: IHookFunctions): IDataObject {
  const options = context.getNodeParameter('options', {}) as IDataObject;
  return {
    url: ownUrl(context),
    events: context.getNodeParameter('events') as string[],
    chat_types: options.chatTypes ?? [],
    ordered: options.ordered ?? false,
    format: 'gateway',
    is_active: true,
    // n8n answers 404 while it starts.
    retry_on: 'any',
    catch_up: true,
    // A file's download, or the whole workflow, may come before the answer.
    timeout_seconds: 120,
  };
}

/** The accounts that need a webhook each. Null stands for one webhook that covers them all. */
async function wantedAccounts(context: IHookFunctions): Promise<(string | null)[]> {
  const chosen = context.getNodeParameter('accountIds', []) as string[];
  if (chosen.length) return chosen;
  const token = await call<{ account_ids: string[] | null }>(context, 'GET', '/auth/me');
  return token.account_ids ?? [null];
}

/** By id, as n8n's address may have changed. By URL too, as the static data may be lost. */
async function ownWebhooks(context: IHookFunctions): Promise<Webhook[]> {
  const secrets = ownSecrets(context);
  const all = await list<Webhook>(context, '/webhooks');
  return all.filter((webhook) => webhook.id in secrets || webhook.url === ownUrl(context));
}

function hasSettings(webhook: Webhook, wanted: IDataObject): boolean {
  return Object.keys(wanted).every(
    (name) => JSON.stringify(webhook[name]) === JSON.stringify(wanted[name]),
  );
}

export async function checkExists(this: IHookFunctions): Promise<boolean> {
  try {
    return await isInStep(this);
  } catch (error) {
    // After a reboot, n8n may be up before the gateway. On an error here it would call `remove`,
    // and the deliveries that waited for it would be dropped.
    const isStarting = ['init', 'leadershipChange'].includes(this.getActivationMode());
    if (mayPass(error) && isStarting && Object.keys(ownSecrets(this)).length) return true;
    throw error;
  }
}

async function isInStep(context: IHookFunctions): Promise<boolean> {
  const [accounts, webhooks] = [await wantedAccounts(context), await ownWebhooks(context)];
  const [secrets, wanted] = [ownSecrets(context), settings(context)];
  const works = (webhook: Webhook) =>
    hasSettings(webhook, wanted) && secrets[webhook.id]?.startsWith(webhook.secret_prefix);
  return (
    webhooks.length === accounts.length &&
    accounts.every((id) => webhooks.some((each) => each.account_id === id && works(each)))
  );
}

/** Repairs a webhook where there is one, since deleting it would drop its waiting deliveries. */
export async function create(this: IHookFunctions): Promise<boolean> {
  type WithSecret = Record<'id' | 'secret', string>;
  const [accounts, webhooks] = [await wantedAccounts(this), await ownWebhooks(this)];
  const [known, body] = [ownSecrets(this), settings(this)];
  const secrets: Secrets = {};
  for (const accountId of accounts) {
    const found = webhooks.find((webhook) => webhook.account_id === accountId);
    if (found) {
      const path = `/webhooks/${found.id}`;
      await call(this, 'PATCH', path, { body });
      secrets[found.id] = known[found.id]?.startsWith(found.secret_prefix)
        ? known[found.id]
        : (await call<WithSecret>(this, 'POST', `${path}/rotate-secret`)).secret;
    } else {
      const owner = accountId ? `/accounts/${encodeURIComponent(accountId)}` : '';
      const name = [...`n8n: ${this.getWorkflow().name ?? ''}`].slice(0, 120).join('').trim();
      const made = await call<WithSecret>(this, 'POST', `${owner}/webhooks`, {
        body: { ...body, name },
      });
      secrets[made.id] = made.secret;
    }
    store(this, { ...known, ...secrets });
  }
  for (const { id } of webhooks) {
    if (!(id in secrets)) await deleteWebhook(this, id);
  }
  store(this, secrets);
  return true;
}

export async function remove(this: IHookFunctions): Promise<boolean> {
  for (const { id } of await ownWebhooks(this)) await deleteWebhook(this, id);
  store(this, {});
  return true;
}

async function deleteWebhook(context: IHookFunctions, id: string): Promise<void> {
  try {
    await call(context, 'DELETE', `/webhooks/${id}`);
  } catch (error) {
    if (!(error instanceof Refusal && error.status === 404)) throw error;
  }
}
