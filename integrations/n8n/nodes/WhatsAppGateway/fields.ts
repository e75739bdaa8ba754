// The fields that actions are made of. An action lists those that it shows.

import type { INodeProperties } from 'n8n-workflow';

type More = Partial<INodeProperties>;

function text(name: string, displayName: string, more: More = {}): INodeProperties {
  return { displayName, name, type: 'string', default: '', ...more };
}

function choice(name: string, displayName: string, names: Record<string, string>, more: More = {}) {
  const options = Object.entries(names).map(([value, label]) => ({ name: label, value }));
  return text(name, displayName, { type: 'options', options, default: options[0].value, ...more });
}

const required = { required: true };
const severalLines = { typeOptions: { rows: 4 } };
const showIf = (name: string, ...values: (string | boolean)[]) => ({
  displayOptions: { show: { [name]: values } },
});
const aChat = {
  ...required,
  placeholder: '+1 555 010 0001',
  description: 'A phone number with its country code, or a chat ID',
};

export const account = text('accountId', 'Account', {
  ...required,
  type: 'options',
  typeOptions: { loadOptionsMethod: 'getAccounts' },
  description: "Choose from the list, or use an expression for an event's account_id",
});
export const to = text('to', 'To', aChat);
export const chat = text('chatId', 'Chat', aChat);
export const inChat = text('chatId', 'Chat', { ...aChat, required: false });
export const phoneNumber = text('phoneNumber', 'Phone Number', required);
export const message = text('messageId', 'Message ID', { ...required, placeholder: 'msg_…' });
export const body = text('text', 'Text', { ...required, ...severalLines });
export const emoji = text('emoji', 'Emoji', {
  default: '👍',
  description: 'Leave it empty to take the reaction back',
});

export const file = [
  choice('source', 'Source', { binary: 'Binary Field', url: 'URL' }),
  text('binaryField', 'Input Binary Field', { default: 'data', ...showIf('source', 'binary') }),
  text('url', 'URL', { ...required, ...showIf('source', 'url') }),
  choice('sendAs', 'Send As', {
    auto: 'Automatic',
    image: 'Image',
    video: 'Video',
    audio: 'Audio',
    voice: 'Voice Note',
    document: 'Document',
    sticker: 'Sticker',
  }),
  text('caption', 'Caption', showIf('sendAs', 'auto', 'image', 'video', 'document')),
  text('filename', 'File Name', { description: "Leave it empty for the file's own" }),
];

export const template = [
  text('template', 'Template Name', required),
  text('language', 'Language', { ...required, default: 'en_US' }),
  text('variables', 'Body Variables', {
    ...severalLines,
    description: 'The values of the numbered variables: one on each line, or a list',
  }),
  text('components', 'Other Components', {
    type: 'json',
    default: '[]',
    description: "Headers, buttons and named variables, in the form of Meta's Cloud API",
  }),
];

export const location = [
  text('latitude', 'Latitude', { ...required, placeholder: '25.2' }),
  text('longitude', 'Longitude', { ...required, placeholder: '55.3' }),
  text('place', 'Name'),
  text('address', 'Address'),
];

export const poll = [
  text('question', 'Question', required),
  text('answers', 'Answers', {
    ...required,
    ...severalLines,
    description: 'One on each line, or a list',
  }),
  text('multiple', 'Allow Several Answers', { type: 'boolean', default: false }),
];

export const sendAt = text('sendAt', 'Send At', {
  placeholder: '2026-05-25T09:00:00-03:00',
  description: 'A time with its offset, up to a year ahead. Leave it empty to send now.',
});

export const idempotencyKey = text('idempotencyKey', 'Idempotency Key', {
  description:
    'Sends with the same key go out once. Without one, that holds for the retries of this ' +
    'node in one execution. Give an event ID or an order number to cover other executions too.',
});

export const search = [
  text('search', 'Search', { description: 'Words to look for. Leave it empty for the newest.' }),
  text('returnAll', 'Return All', { type: 'boolean', default: false }),
  text('limit', 'Limit', {
    type: 'number',
    default: 50,
    typeOptions: { minValue: 1 },
    ...showIf('returnAll', false),
  }),
];

export const typingState = choice('state', 'State', {
  typing: 'Typing',
  recording: 'Recording',
  paused: 'Stopped',
});

export const minutes = text('minutes', 'Minutes', {
  type: 'number',
  default: 0,
  typeOptions: { minValue: 0 },
  description: 'With 0, the pause lasts until you resume',
});
