// Calls to the gateway's HTTP API.

import {
  NodeApiError,
  type IDataObject,
  type IExecuteFunctions,
  type IHookFunctions,
  type IHttpRequestOptions,
  type ILoadOptionsFunctions,
  type INodePropertyOptions,
  type IWebhookFunctions,
} from 'n8n-workflow';

export const CREDENTIAL = 'whatsAppGatewayApi';
/** What people paste after the gateway's address. */
export const URL_ENDING = /(\/api\/v1|\/v1)?\/*$/;
const PAGE_SIZE = 200;

type Context = IExecuteFunctions | IHookFunctions | ILoadOptionsFunctions | IWebhookFunctions;
type Options = Pick<IHttpRequestOptions, 'body' | 'qs' | 'headers' | 'encoding'>;
type Method = 'GET' | 'POST' | 'PATCH' | 'DELETE';

interface Problem {
  code: string;
  message: string;
  details: { field: string; message: string }[];
}

/** The gateway answered with an error. */
export class Refusal extends NodeApiError {
  constructor(
    context: Context,
    readonly status: number,
    readonly problem?: Problem,
  ) {
    const message = problem?.message ?? `The server answered ${status}. Check the credential's URL.`;
    const description = problem?.details.map((each) => `${each.field}: ${each.message}`).join(' ');
    super(context.getNode(), { code: problem?.code ?? null }, { httpCode: `${status}`, description });
    // n8n replaces a message that holds certain words with one of its own.
    this.message = message;
  }
}

/** Whether the same call may work later: the gateway was not reached, not ready, or busy. */
export function mayPass(error: unknown): boolean {
  return !(error instanceof Refusal && error.problem && error.status < 500 && error.status !== 429);
}

export async function call<T = IDataObject>(
  context: Context,
  method: Method,
  path: string,
  options: Options = {},
): Promise<T> {
  const { url } = await context.getCredentials<{ url: string }>(CREDENTIAL);
  const answer = await context.helpers.httpRequestWithAuthentication.call(context, CREDENTIAL, {
    ...options,
    method,
    url: `${url.trim().replace(URL_ENDING, '')}/v1${path}`,
    returnFullResponse: true,
    ignoreHttpStatusErrors: true,
    // A redirect turns a POST into a GET, which would look like a success.
    disableFollowRedirect: true,
  });
  const isWebPage = typeof answer.body === 'string' && answer.body !== '';
  if (answer.statusCode >= 300 || isWebPage) {
    throw new Refusal(context, answer.statusCode, problemIn(answer.body));
  }
  return answer.body;
}

function problemIn(body: unknown): Problem | undefined {
  try {
    const { error } = Buffer.isBuffer(body) ? JSON.parse(body.toString()) : body;
    return Array.isArray(error.details) ? error : undefined;
  } catch {
    return undefined;
  }
}

/** The rows of a list, from as many pages as it takes. */
export async function list<T = IDataObject>(
  context: Context,
  path: string,
  query: IDataObject = {},
  limit = Infinity,
): Promise<T[]> {
  const rows: T[] = [];
  let cursor: string | undefined;
  do {
    const qs: IDataObject = { ...query, cursor, limit: Math.min(PAGE_SIZE, limit - rows.length) };
    const page = await call<{ data: T[]; next_cursor: string | null }>(context, 'GET', path, { qs });
    rows.push(...page.data);
    cursor = page.next_cursor ?? undefined;
  } while (cursor && rows.length < limit);
  return rows;
}

export async function getAccounts(this: ILoadOptionsFunctions): Promise<INodePropertyOptions[]> {
  type Account = Record<'id' | 'name' | 'provider' | 'status' | 'phone_number', string>;
  return (await list<Account>(this, '/accounts')).map((account) => ({
    name: account.phone_number ? `${account.name} (+${account.phone_number})` : account.name,
    value: account.id,
    description: `${account.provider}, ${account.status}`,
  }));
}

export async function getEvents(this: ILoadOptionsFunctions): Promise<INodePropertyOptions[]> {
  type Catalogue = Record<'data', { name: string; description: string }[]>;
  const { data } = await call<Catalogue>(this, 'GET', '/event-types');
  const events = data.map(({ name, description }) => ({ name, value: name, description }));
  return [...events, { name: 'Every Event', value: '*' }];
}
