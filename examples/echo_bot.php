<?php
// A bot that repeats each private text message. It needs only PHP 8. See docs/bots.md.
//
//   export WEBHOOK_SECRET=$(./run webhooks new http://127.0.0.1:3000)
//   BOT_TOKEN=$(./run tokens new echo --scope messages:send)
//   GATEWAY_TOKEN=$BOT_TOKEN php -S 127.0.0.1:3000 examples/echo_bot.php

declare(strict_types=1);

function is_signed(string $body, string $secret): bool
{
    $expected = 'sha256=' . hash_hmac('sha256', $body, $secret);
    // While a secret is being rotated, the new one signs the second header.
    return hash_equals($expected, $_SERVER['HTTP_X_WEBHOOK_SIGNATURE'] ?? '')
        || hash_equals($expected, $_SERVER['HTTP_X_WEBHOOK_SIGNATURE_NEXT'] ?? '');
}

// PHP keeps nothing between requests, so a repeated event is handled again. A bot that does more
// than reply must keep the ids of handled events in its database.
function handle(array $event): void
{
    error_log("{$event['id']} verified: {$event['event']}");
    $message = $event['data'];
    if (
        $event['event'] === 'message.received'
        && $message['type'] === 'text'
        && $message['chat_type'] === 'private'
        && empty($message['_test'])
    ) {
        reply($event, "You said: {$message['body']}");
    }
}

function reply(array $event, string $text): void
{
    $gateway = rtrim(getenv('GATEWAY_URL') ?: 'http://127.0.0.1:8000', '/');
    $context = stream_context_create(['http' => [
        'method' => 'POST',
        'content' => json_encode(['to' => $event['data']['chat_id'], 'body' => $text]),
        'header' => [
            'Authorization: Bearer ' . getenv('GATEWAY_TOKEN'),
            'Content-Type: application/json',
            // One reply for one event, however often the event arrives.
            "Idempotency-Key: {$event['id']}",
        ],
        'timeout' => 10,
        'ignore_errors' => true,
    ]]);
    $url = "$gateway/v1/accounts/{$event['account_id']}/messages";
    $answer = @file_get_contents($url, false, $context);
    if ($answer === false) {
        throw new RuntimeException(error_get_last()['message']);
    }
    if (!isset(json_decode($answer, true)['message_id'])) {
        throw new RuntimeException($answer);
    }
}

function receive(): int
{
    $secret = getenv('WEBHOOK_SECRET');
    if (!$secret || !getenv('GATEWAY_TOKEN')) {
        error_log('Set WEBHOOK_SECRET and GATEWAY_TOKEN, as the top of this file shows.');
        return 500;
    }
    $body = file_get_contents('php://input');
    if (!is_signed($body, $secret)) {
        error_log("Refused a request: its signature is not WEBHOOK_SECRET's");
        return 401;
    }
    try {
        handle(json_decode($body, true));
    } catch (RuntimeException $error) {
        error_log("Could not reply, so the gateway will try again: {$error->getMessage()}");
        return 500;
    }
    return 204;
}

http_response_code(receive());
