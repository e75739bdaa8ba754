// One input item of the action node: its parameters, and calls for its account.

import { createHash } from 'node:crypto';

import { NodeOperationError, type IDataObject, type IExecuteFunctions } from 'n8n-workflow';

import { call, list, Refusal } from './api';

export class Item {
  constructor(
    readonly context: IExecuteFunctions,
    readonly index: number,
  ) {}

  value(name: string): unknown {
    return this.context.getNodeParameter(name, this.index, '');
  }

  /** An expression can give a number, or nothing. */
  text(name: string): string {
    const value = this.value(name) ?? '';
    return typeof value === 'object' ? JSON.stringify(value) : `${value}`;
  }

  lines(name: string): string[] {
    const value = this.value(name);
    if (Array.isArray(value)) return value.map((each) => `${each ?? ''}`);
    const lines = this.text(name).split('\n');
    return lines.map((line) => line.trim()).filter(Boolean);
  }

  /** A parameter as one part of a path. An empty one, or dots, would name another route. */
  segment(name: string): string {
    const value = this.text(name).trim();
    if (/^\.*$/.test(value)) throw this.error(`The parameter "${name}" is empty. Give it a value.`);
    return encodeURIComponent(value);
  }

  error(message: string): NodeOperationError {
    return new NodeOperationError(this.context.getNode(), message, { itemIndex: this.index });
  }

  async get(path: string): Promise<IDataObject> {
    return await call(this.context, 'GET', this.pathTo(path));
  }

  async post(path: string, body?: IDataObject): Promise<IDataObject> {
    return (await call(this.context, 'POST', this.pathTo(path), { body })) || { success: true };
  }

  async find(path: string, query: IDataObject = {}): Promise<IDataObject[]> {
    const limit = this.value('returnAll') ? Infinity : Number(this.value('limit'));
    return await list(this.context, this.pathTo(path), { ...query, q: this.text('search') }, limit);
  }

  async send(content: IDataObject): Promise<IDataObject> {
    // An expression can give a date object, whose JSON is the time between quotes.
    const sendAt = this.text('sendAt').trim().replace(/^"|"$/g, '');
    const body = { to: this.text('to'), ...content, ...(sendAt ? { send_at: sendAt } : {}) };
    const given = this.text('idempotencyKey').trim();
    const key = given ? asHeader(given) : this.automaticKey(body);
    try {
      const headers = { 'Idempotency-Key': key };
      return await call(this.context, 'POST', this.pathTo('/messages'), { body, headers });
    } catch (error) {
      // A retry whose expressions gave another text, such as the time. The first one was sent.
      const isUsed = error instanceof Refusal && error.problem?.code === 'IDEMPOTENCY_KEY_REUSED';
      if (isUsed && !given) return { already_sent: true };
      throw error;
    }
  }

  /** The same for each of n8n's retries, and different for each item and each turn of a loop. */
  private automaticKey(body: IDataObject): string {
    const { context, index } = this;
    const node = context.getNode();
    const run = context.getWorkflowDataProxy(index).$runIndex;
    // An agent's calls to a tool can share a run.
    const content = node.type.endsWith('Tool') ? body : null;
    const execution = [context.getInstanceId(), context.getWorkflow().id, context.getExecutionId()];
    return digest(JSON.stringify([...execution, node.name, run, index, content]));
  }

  private pathTo(path: string): string {
    return `/accounts/${this.segment('accountId')}${path}`;
  }
}

function asHeader(key: string): string {
  return /^[ -~]{1,255}$/.test(key) ? key : digest(key);
}

function digest(text: string): string {
  return `n8n-${createHash('sha256').update(text).digest('hex')}`;
}
