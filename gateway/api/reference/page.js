const documentUrl = document.querySelector("link[rel=service-desc]").href;

// A link such as #send_message, #message.received or #Message names an operation, event or schema.
function followShortLink(spec) {
  const name = location.hash.slice(1);
  const operations = Object.values(spec.paths).flatMap(Object.values);
  const operation = operations.find((each) => each.operationId === name);
  if (operation) history.replaceState(null, "", `#/${operation.tags?.[0] ?? "default"}/${name}`);
  if (!(name in spec.webhooks || name in spec.components.schemas)) return;
  const titles = ".webhooks .opblock-summary-path, .models .json-schema-2020-12__title";
  const observer = new MutationObserver(() => {
    const title = [...document.querySelectorAll(titles)].find((each) => each.textContent === name);
    if (!title) return;
    observer.disconnect();
    title.click();
    title.scrollIntoView();
  });
  observer.observe(document.body, { childList: true, subtree: true });
}

fetch(documentUrl)
  .then((answer) => answer.json())
  .then((spec) => {
    const isSchemaLink = location.hash.slice(1) in spec.components.schemas;
    followShortLink(spec);
    // Requests go to the address that the page came from, which PUBLIC_API_URL may not be.
    spec.servers = [{ url: documentUrl.replace("/schema/openapi.json", "") }];
    SwaggerUIBundle({
      spec,
      dom_id: "#reference",
      deepLinking: true,
      // Drawing every operation and schema at once takes seconds.
      docExpansion: isSchemaLink ? "list" : "none",
      defaultModelsExpandDepth: isSchemaLink ? 1 : 0,
      showExtensions: true,
      tryItOutEnabled: true,
      validatorUrl: null,
    });
  });
