// Every action: what the editor shows for it, and the call that it makes.

import type { IDataObject, INodeProperties } from 'n8n-workflow';

import * as field from './fields';
import type { Item } from './item';

export interface Action {
  name: string;
  /** For the editor's list of actions, and for an AI agent that uses it as a tool. */
  action: string;
  fields: INodeProperties[];
  run(item: Item): Promise<IDataObject | IDataObject[]>;
}

function send(
  name: string,
  action: string,
  fields: INodeProperties[],
  content: (item: Item) => IDataObject | Promise<IDataObject>,
): Action {
  return {
    name,
    action,
    fields: [field.to, ...fields, field.sendAt, field.idempotencyKey],
    run: async (item) => await item.send(await content(item)),
  };
}

// Other formats go as documents, which the gateway never converts or refuses.
const ENDINGS = {
  image: /\.(jpe?g|png|webp|gif|heic|avif)$/i,
  video: /\.(mp4|mov|webm|3gp)$/i,
  audio: /\.(mp3|m4a|aac|ogg|opus|wav|flac|amr)$/i,
};

function typeOfFile(mimeType: string, name: string): string {
  if (/^image\/(jpeg|png|webp|gif|heic|avif)/.test(mimeType)) return 'image';
  const byName = Object.entries(ENDINGS).find(([, ending]) => ending.test(name))?.[0];
  return /^(video|audio)\//.exec(mimeType)?.[1] ?? byName ?? 'document';
}

async function file(item: Item): Promise<IDataObject> {
  const media: Record<string, string | undefined> = { filename: item.text('filename') };
  if (item.value('source') === 'url') {
    media.url = item.text('url').trim();
  } else {
    const { helpers } = item.context;
    const binary = helpers.assertBinaryData(item.index, item.text('binaryField'));
    const bytes = await helpers.getBinaryDataBuffer(item.index, item.text('binaryField'));
    // Not an upload: its new id on each retry would make that retry another request.
    media.base64 = bytes.toString('base64');
    media.mime_type = binary.mimeType;
    media.filename ||= binary.fileName;
  }
  const name = media.filename || media.url?.split(/[?#]/)[0] || '';
  const sendAs = item.text('sendAs');
  if (sendAs === 'voice') return { type: 'audio', voice: true, media };
  const type = sendAs === 'auto' ? typeOfFile(media.mime_type ?? '', name) : sendAs;
  return { type, media, body: type === 'audio' ? '' : item.text('caption') };
}

function template(item: Item): IDataObject {
  let components: IDataObject[];
  try {
    components = [JSON.parse(item.text('components').trim() || '[]')].flat();
  } catch {
    throw item.error('"Other Components" is not JSON. Give a list, or leave it empty.');
  }
  const parameters = item.lines('variables').map((text) => ({ type: 'text', text }));
  if (parameters.length) components.push({ type: 'body', parameters });
  const [name, language] = [item.text('template'), item.text('language')];
  return { type: 'template', template: { name, language, components } };
}

const inChat = (item: Item, action: string) => `/chats/${item.segment('chatId')}/${action}`;

const message: Record<string, Action> = {
  sendText: send('Send Text', 'Send a text', [field.body], (item) => ({ body: item.text('text') })),
  reply: send('Reply', 'Reply to a message, quoting it', [field.message, field.body], (item) => ({
    body: item.text('text'),
    reply_to: item.text('messageId'),
  })),
  sendFile: send('Send File', 'Send a picture, video, audio or document', field.file, file),
  sendTemplate: send('Send Template', 'Send an approved template', field.template, template),
  react: send('React', 'React to a message', [field.message, field.emoji], (item) => ({
    type: 'reaction',
    reaction: { emoji: item.text('emoji'), message_id: item.text('messageId') },
  })),
  sendLocation: send('Send Location', 'Send a location', field.location, (item) => ({
    type: 'location',
    location: {
      latitude: item.text('latitude'),
      longitude: item.text('longitude'),
      name: item.text('place'),
      address: item.text('address'),
    },
  })),
  sendPoll: send('Send Poll', 'Send a poll', field.poll, (item) => ({
    type: 'poll',
    poll: {
      question: item.text('question'),
      options: item.lines('answers'),
      multiple: item.value('multiple') as boolean,
    },
  })),
  markRead: {
    name: 'Mark as Read',
    action: 'Mark a message as read',
    fields: [field.message],
    run: (item) => item.post(`/messages/${item.segment('messageId')}/read`),
  },
  find: {
    name: 'Find',
    action: 'Find messages',
    fields: [field.inChat, ...field.search],
    run: (item) => item.find('/messages', { chat_id: item.text('chatId') }),
  },
};

const chat: Record<string, Action> = {
  find: {
    name: 'Find',
    action: 'Find chats by name or number',
    fields: field.search,
    run: (item) => item.find('/chats'),
  },
  markRead: {
    name: 'Mark as Read',
    action: 'Mark a chat as read',
    fields: [field.chat],
    run: (item) => item.post(inChat(item, 'read')),
  },
  typing: {
    name: 'Show Typing',
    action: 'Show typing in a chat',
    fields: [field.chat, field.typingState],
    run: (item) => item.post(inChat(item, 'typing'), { state: item.text('state') }),
  },
  pauseAi: {
    name: 'Pause AI',
    action: 'Pause AI replies in a chat',
    fields: [field.chat, field.minutes],
    run: (item) =>
      item.post(inChat(item, 'ai/pause'), { minutes: (item.value('minutes') as number) || null }),
  },
  resumeAi: {
    name: 'Resume AI',
    action: 'Resume AI replies in a chat',
    fields: [field.chat],
    run: (item) => item.post(inChat(item, 'ai/resume')),
  },
};

const number: Record<string, Action> = {
  check: {
    name: 'Check',
    action: 'Check whether a number is on WhatsApp',
    fields: [field.phoneNumber],
    run: (item) => item.get(`/numbers/${item.segment('phoneNumber')}`),
  },
};

/** By resource, then by operation. */
export const ACTIONS: Record<string, Record<string, Action>> = { message, chat, number };
