import type {
  IDataObject,
  INodeExecutionData,
  INodeType,
  INodeTypeDescription,
  IWebhookFunctions,
  IWebhookResponseData,
} from 'n8n-workflow';

import { call, CREDENTIAL, getAccounts, getEvents, mayPass } from './api';
import { allSecrets, checkExists, create, remove } from './registration';
import { follow, stateOf } from './repeats';
import { signatureFault } from './signature';

interface Event extends IDataObject {
  id: string;
  data: { media?: { id: string; url: string; filename: string | null; mime_type: string } };
}

export class WhatsAppGatewayTrigger implements INodeType {
  description: INodeTypeDescription = {
    displayName: 'WhatsApp Gateway Trigger',
    name: 'whatsAppGatewayTrigger',
    icon: 'file:gateway.svg',
    group: ['trigger'],
    version: 1,
    subtitle: '={{$parameter.events.join(", ")}}',
    description: 'Starts the workflow on a WhatsApp message or another event',
    defaults: { name: 'WhatsApp Gateway Trigger' },
    inputs: [],
    outputs: ['main'],
    credentials: [{ name: CREDENTIAL, required: true }],
    webhooks: [
      {
        name: 'default',
        httpMethod: 'POST',
        path: 'webhook',
        responseMode: '={{$parameter.options.retryOnFailure ? "lastNode" : "onReceived"}}',
        responseData: 'noData',
      },
    ],
    properties: [
      {
        displayName: 'Accounts',
        name: 'accountIds',
        type: 'multiOptions',
        typeOptions: { loadOptionsMethod: 'getAccounts' },
        default: [],
        description: 'Leave it empty for every account that the token can see',
      },
      {
        displayName: 'Events',
        name: 'events',
        type: 'multiOptions',
        typeOptions: { loadOptionsMethod: 'getEvents' },
        default: ['message.received'],
        required: true,
      },
      {
        displayName: 'Options',
        name: 'options',
        type: 'collection',
        placeholder: 'Add option',
        default: {},
        options: [
          {
            displayName: 'Chat Types',
            name: 'chatTypes',
            type: 'multiOptions',
            options: [
              { name: 'Group', value: 'group' },
              { name: 'Private', value: 'private' },
            ],
            default: [],
            description: 'Leave it empty for both',
          },
          {
            displayName: 'Download Files',
            name: 'downloadFiles',
            type: 'boolean',
            default: true,
            description: 'Whether to put a message\'s file in the binary field "data"',
          },
          {
            displayName: 'Keep Order',
            name: 'ordered',
            type: 'boolean',
            default: true,
            description: "Whether a chat's next event waits until n8n has taken the one before it",
          },
          {
            displayName: 'Retry Failed Executions',
            name: 'retryOnFailure',
            type: 'boolean',
            default: true,
            description:
              'Whether the gateway sends the event again if the workflow fails or n8n crashes. ' +
              'The workflow must end within 2 minutes.',
          },
        ],
      },
    ],
  };

  methods = { loadOptions: { getAccounts, getEvents } };

  webhookMethods = { default: { checkExists, create, delete: remove } };

  async webhook(this: IWebhookFunctions): Promise<IWebhookResponseData> {
    const [request, response] = [this.getRequestObject(), this.getResponseObject()];
    const answer = (status: number, text: string) => {
      response.status(status).type('text').send(text);
      return { noWebhookResponse: true };
    };
    const rawBody = request.rawBody ?? Buffer.alloc(0);
    const fault = signatureFault(request.headers, rawBody, allSecrets(this));
    if (fault) return answer(401, fault);

    const event: Event = JSON.parse(rawBody.toString());
    const key = `${request.path} ${event.id}`;
    if (stateOf(key) === 'taken') return answer(200, 'A repeat.');
    if (stateOf(key) === 'running') return answer(503, 'This event is still being handled.');
    follow(key, response);

    const item: INodeExecutionData = { json: event };
    if ((this.getNodeParameter('options', {}) as IDataObject).downloadFiles) {
      await attachFile(this, event, item);
    }
    // The gateway stopped waiting for the download, and will send the event again.
    if (response.destroyed) return { noWebhookResponse: true };
    return { workflowData: [[item]] };
  }
}

/** Throws if a later try may work, which makes the gateway send the event again. */
async function attachFile(context: IWebhookFunctions, event: Event, item: INodeExecutionData) {
  const { media } = event.data;
  if (!media) return;
  // The link names the gateway's public address, which n8n may be unable to reach.
  const path = `/media/${encodeURIComponent(media.id)}${new URL(media.url).search}`;
  try {
    const file = await call<Buffer>(context, 'GET', path, { encoding: 'arraybuffer' });
    const name = media.filename ?? undefined;
    item.binary = { data: await context.helpers.prepareBinaryData(file, name, media.mime_type) };
  } catch (error) {
    if (mayPass(error)) throw error;
    event.file_error = (error as Error).message;
  }
}
