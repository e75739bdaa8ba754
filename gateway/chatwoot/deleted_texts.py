"""What Chatwoot 4.15 puts in a deleted message's place, in each of its languages.

Retry removes the mark of a deletion, so this text is then the only sign of one.
"""

DELETED_TEXTS = frozenset(
    {
        "Acest mesaj a fost șters",
        "Aquest missatge a sigut eliminat",
        "Az üzenet törölve lett",
        "Bu mesaj silinmiş",
        "Ce message a été supprimé",
        "Denne besked blev slettet",
        "Denne meldingen er slettet",
        "Detta meddelande har tagits bort",
        "Diese Nachricht wurde gelöscht",
        "Dit bericht werd verwijderd",
        "Esta mensagem foi apagada",
        "Esta mensagem foi excluída",
        "Este mensaje se ha eliminado",
        "Ova poruka je obrisana",
        "Pesan ini telah terhapus",
        "Poruka je obrisana",
        "Questo messaggio è stato eliminato",
        "See sõnum kustutati",
        "Ta wiadomość została usunięta",
        "Tato zpráva byla smazána",
        "This message was deleted",
        "Tin nhắn đã bị xoá",
        "Tinanggal ang mensaheng ito",
        "To sporočilo je bilo izbrisano",
        "Šis pranešimas buvo ištrintas",
        "Šis ziņojums ir izdzēsts",
        "Το μήνυμα διαγράφηκε",
        "Це повідомлення було видалено",
        "Это сообщение было удалено",
        "Այս հաղորդագրությունը ջնջվել է",
        "הודעה זו נמחקה",
        "این پیام حذف شد",
        "تم حذف هذه الرسالة",
        "यो सन्देश मेटाइएको छ",
        "এই বার্তাটি মুছে ফেলা হয়েছে",
        "ഈ സന്ദേശം ഇല്ലാതാക്കി",
        "このメッセージは削除されました",
        "此消息已被删除",
        "訊息已被刪除",
        "이 메시지는 삭제되었습니다",
    }
)
