// Stands in for what n8n gives a node. `./run bench n8n` uses the real thing.

/** `reply(request)` gives a status and a body. The requests are kept in `requests`. */
exports.context = (parameters, reply, more = {}) => {
  const requests = [];
  return {
    requests,
    getNode: () => ({ name: 'Node', type: 'whatsAppGateway' }),
    getWorkflow: () => ({ id: 'flow', name: 'Echo' }),
    getCredentials: async () => ({ url: ' http://gateway.test/wa/api/v1/ ' }),
    getNodeParameter: (name, ...rest) => (name in parameters ? parameters[name] : rest.at(-1)),
    ...more,
    helpers: {
      ...more.helpers,
      async httpRequestWithAuthentication(_, options) {
        const path = options.url.replace('http://gateway.test/wa/v1', '');
        requests.push({ ...options, path, route: `${options.method} ${path}` });
        const [statusCode, body] = reply(requests.at(-1));
        return { statusCode, body };
      },
    },
  };
};

exports.refusal = (status, code, details = []) => [
  status,
  { error: { code, message: `Refused: ${code}.`, details } },
];
