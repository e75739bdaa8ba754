import json
import sys

from client import AuthenticatedClient
from client.api.events import list_events
from client.api.messages import send_message
from client.api.webhooks import create_webhook_of_account
from client.models import NewMessage, NewWebhook

base_url, token, account_id, url = sys.argv[1:]
api = AuthenticatedClient(base_url, token)
new_webhook = NewWebhook(url=url, events=["message.sent"])
webhook = create_webhook_of_account.sync(account_id, client=api, body=new_webhook)
start = list_events.sync(client=api, after="now").next_cursor
sent = send_message.sync(account_id, client=api, body=NewMessage(to="+1 555 010 0001", body="Hi"))
feed = list_events.sync(client=api, after=start, account_id=account_id, events=["message.sent"])
body = feed.data[0].data.body
print(json.dumps({"secret": webhook.secret, "message_id": sent.message_id, "body": body}))
