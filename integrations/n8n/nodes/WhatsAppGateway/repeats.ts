// The events that this n8n process has taken.
//
// They are not in the static data: each execution writes that back whole, so executions that
// overlap would lose each other's entries, and could restore an old secret.

import type { ServerResponse } from 'node:http';

const MOST_REMEMBERED = 50_000;
const running = new Set<string>();
const taken = new Set<string>();

export function stateOf(key: string): 'running' | 'taken' | 'new' {
  if (running.has(key)) return 'running';
  return taken.has(key) ? 'taken' : 'new';
}

/** The event counts as taken only once the gateway has its 2xx, so that no retry is dropped. */
export function follow(key: string, response: ServerResponse): void {
  running.add(key);
  response.once('close', () => {
    running.delete(key);
    if (response.writableEnded && response.statusCode < 300) remember(key);
  });
}

function remember(key: string): void {
  taken.add(key);
  if (taken.size > MOST_REMEMBERED) taken.delete(taken.values().next().value as string);
}
