"""Fills a SQLite database with chats and messages, for the dashboard's benchmark."""

from gateway.base import clock

CHATS = 10_000
# Half of all messages are in the first chat. The others share the rest.
_MESSAGES = """
WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < :count),
placed AS (SELECT n, n % 2 * (n / 2 % :chats) AS chat, :start + n * :step AS at FROM numbers)
INSERT INTO messages (id, account_id, wa_message_id, chat_id, direction, type, from_id, body,
                      status, sent_at, created_at)
SELECT printf('msg_%012x%014x', at, n), :accounts ->> (chat % json_array_length(:accounts)),
       'WA' || n, (15550200000 + chat) || '@s.whatsapp.net', iif(n % 3, 'incoming', 'outgoing'),
       'text', (15550200000 + chat) || '@s.whatsapp.net',
       iif(n % 10, 'hello is my order ', 'please send invoice ') || n, 'delivered', at, at
FROM placed
"""
# Every fifth chat is unread.
_CHATS = """
INSERT INTO chats (account_id, id, name, search_name, last_message_at, created_at, unread_count,
                   first_unread_id)
SELECT account_id, chat_id, 'José ' || substr(chat_id, 8, 4), 'jose ' || substr(chat_id, 8, 4),
       last_at, :start, iif(unread, 1, NULL), iif(unread, last_id, NULL)
FROM (SELECT account_id, chat_id, max(id) AS last_id, max(sent_at) AS last_at,
             substr(chat_id, 10, 1) IN ('3', '7') AS unread
      FROM messages GROUP BY account_id, chat_id)
"""
_INDEX = "INSERT INTO message_search (rowid, words) SELECT position, body FROM messages"


def fill_inbox(database, accounts_as_json, count, days):
    """Returns the id of a message in the middle of the largest chat."""
    span = days * clock.DAY
    values = {"count": count, "chats": CHATS, "accounts": accounts_as_json}
    values |= {"start": clock.now() - span, "step": span // count}
    for statement in (_MESSAGES, _CHATS, _INDEX):
        database.execute(statement, values)
    middle = "SELECT id FROM messages WHERE wa_message_id = ?"
    return database.execute(middle, [f"WA{count // 4 * 2}"]).fetchone()[0]
