"""Every work queue. Restores, metrics and the list of problems go through these."""

from gateway.ai.queue import REPLIES
from gateway.ai.transcription.queue import TRANSCRIPTIONS
from gateway.chatwoot.queue import TASKS
from gateway.core.alerts.queue import EMAILS
from gateway.core.jobs.work_queue import WorkQueue
from gateway.core.media.downloads import DOWNLOADS

WORK_QUEUES: tuple[WorkQueue, ...] = (EMAILS, DOWNLOADS, TRANSCRIPTIONS, REPLIES, TASKS)
