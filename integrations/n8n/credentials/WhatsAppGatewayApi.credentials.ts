import type {
  IAuthenticateGeneric,
  ICredentialTestRequest,
  ICredentialType,
  INodeProperties,
} from 'n8n-workflow';

import { CREDENTIAL, URL_ENDING } from '../nodes/WhatsAppGateway/api';

export class WhatsAppGatewayApi implements ICredentialType {
  name = CREDENTIAL;
  displayName = 'WhatsApp Gateway API';
  properties: INodeProperties[] = [
    {
      displayName: 'URL',
      name: 'url',
      type: 'string',
      default: 'http://127.0.0.1:8000',
      required: true,
      description: "The gateway's address, as n8n reaches it. In Docker, use its service name.",
    },
    {
      displayName: 'Token',
      name: 'token',
      type: 'string',
      typeOptions: { password: true },
      default: '',
      required: true,
      description:
        "From the gateway's dashboard. The nodes use the scopes accounts:read, messages:read, " +
        'messages:send, webhooks:read and webhooks:manage.',
    },
  ];
  authenticate: IAuthenticateGeneric = {
    type: 'generic',
    properties: { headers: { Authorization: '=Bearer {{$credentials.token.trim()}}' } },
  };
  test: ICredentialTestRequest = {
    request: {
      baseURL: `={{$credentials.url.trim().replace(${URL_ENDING}, "")}}`,
      url: '/v1/auth/me',
    },
  };
}
