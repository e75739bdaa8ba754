import {
  NodeError,
  type IExecuteFunctions,
  type INodeExecutionData,
  type INodeProperties,
  type INodeType,
  type INodeTypeDescription,
} from 'n8n-workflow';

import { ACTIONS } from './actions';
import { CREDENTIAL, getAccounts } from './api';
import { account } from './fields';
import { Item } from './item';

const resources: INodeProperties = {
  displayName: 'Resource',
  name: 'resource',
  type: 'options',
  noDataExpression: true,
  options: Object.keys(ACTIONS).map((value) => ({
    name: value[0].toUpperCase() + value.slice(1),
    value,
  })),
  default: 'message',
};

const operations = Object.entries(ACTIONS).map(
  ([resource, actions]): INodeProperties => ({
    displayName: 'Operation',
    name: 'operation',
    type: 'options',
    noDataExpression: true,
    displayOptions: { show: { resource: [resource] } },
    options: Object.entries(actions).map(([value, { name, action }]) => ({ name, value, action })),
    default: Object.keys(actions)[0],
  }),
);

const fields = Object.entries(ACTIONS).flatMap(([resource, actions]) =>
  Object.entries(actions).flatMap(([operation, action]) =>
    action.fields.map((field) => ({
      ...field,
      displayOptions: {
        show: { resource: [resource], operation: [operation], ...field.displayOptions?.show },
      },
    })),
  ),
);

export class WhatsAppGateway implements INodeType {
  description: INodeTypeDescription = {
    displayName: 'WhatsApp Gateway',
    name: 'whatsAppGateway',
    icon: 'file:gateway.svg',
    group: ['output'],
    version: 1,
    subtitle: '={{$parameter.resource + ": " + $parameter.operation}}',
    description: 'Sends and finds WhatsApp messages',
    defaults: { name: 'WhatsApp Gateway' },
    usableAsTool: true,
    inputs: ['main'],
    outputs: ['main'],
    credentials: [{ name: CREDENTIAL, required: true }],
    properties: [resources, ...operations, account, ...fields],
  };

  methods = { loadOptions: { getAccounts } };

  async execute(this: IExecuteFunctions): Promise<INodeExecutionData[][]> {
    const output: INodeExecutionData[] = [];
    for (const index of this.getInputData().keys()) {
      const item = new Item(this, index);
      const pairedItem = { item: index };
      try {
        const result = await ACTIONS[item.text('resource')][item.text('operation')].run(item);
        for (const json of [result].flat()) output.push({ json, pairedItem });
      } catch (error) {
        if (error instanceof NodeError) error.context.itemIndex = index;
        if (!this.continueOnFail()) throw error;
        output.push({ json: { error: (error as Error).message }, pairedItem });
      }
    }
    return [output];
  }
}
