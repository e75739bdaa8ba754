// The Standard Webhooks signature, which covers the time as well as the body.

import { createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

const TOLERANCE_SECONDS = 300;

/** Why the request cannot be trusted, or undefined if it can. */
export function signatureFault(
  headers: IncomingHttpHeaders,
  rawBody: Buffer,
  secrets: string[],
): string | undefined {
  const timestamp = headers['webhook-timestamp'];
  const given = `${headers['webhook-signature']}`.split(' ').map((each) => Buffer.from(each));
  const isSigned = secrets.some((secret) => {
    const hmac = createHmac('sha256', Buffer.from(secret.replace(/^whsec_/, ''), 'base64'));
    hmac.update(`${headers['webhook-id']}.${timestamp}.`).update(rawBody);
    const expected = Buffer.from(`v1,${hmac.digest('base64')}`);
    return given.some((each) => each.length === expected.length && timingSafeEqual(each, expected));
  });
  if (!isSigned) {
    return 'The signature is wrong. After a rotation, unpublish and publish the workflow.';
  }
  const isRecent = Math.abs(Date.now() / 1000 - Number(timestamp)) <= TOLERANCE_SECONDS;
  return isRecent ? undefined : 'The signature is out of date. Check the clocks of both machines.';
}
