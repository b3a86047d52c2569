// The search reads a hyphen as "leave this word out", and so refuses a flag such as --against.
// This takes a flag's hyphens off the query, on its way to the search's worker.
const post = Worker.prototype.postMessage;
Worker.prototype.postMessage = function (message, ...others) {
  if (typeof message?.data === "string") {
    message = { ...message, data: message.data.replace(/(^|\s)--+/g, "$1") };
  }
  return post.call(this, message, ...others);
};
