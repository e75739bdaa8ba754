// Every page works as plain links and forms. These make it quicker to use.
import "./controls.js";
import "./forms.js";
import "./live.js";
import "./preferences.js";

if (document.getElementById("unread")) import("./unread.js");
if (document.getElementById("reply")) import("./conversation.js");
if (document.getElementById("send-later")) import("./send_later.js");
