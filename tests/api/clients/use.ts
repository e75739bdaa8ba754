import createClient from "openapi-fetch";

import type { paths } from "./schema.js";

export async function use(baseUrl: string, token: string, account_id: string, url: string) {
  const api = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${token}` } });
  const params = { path: { account_id } };
  const webhook = await api.POST("/v1/accounts/{account_id}/webhooks", {
    params,
    body: { url, events: ["message.sent"] },
  });
  const start = await api.GET("/v1/events", { params: { query: { after: "now" } } });
  const sent = await api.POST("/v1/accounts/{account_id}/messages", {
    params,
    body: { to: "+1 555 010 0001", body: "Hi" },
  });
  const query = { after: start.data?.next_cursor, account_id, events: ["message.sent"] };
  const event = (await api.GET("/v1/events", { params: { query } })).data?.data[0];
  const body = event?.event === "message.sent" && event.data.body;
  return { secret: webhook.data?.secret, message_id: sent.data?.message_id, body };
}
