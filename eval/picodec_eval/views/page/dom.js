const byId = (id) => document.getElementById(id);
const fill = (select, labels) => select.replaceChildren(...labels.map((label, index) => new Option(label, index)));

// Texts among the children stay text.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Browsers end a line after any hyphen, which would split names such as ms-ssim.
function keepWordsWhole(root) {
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const text of texts) {
    if (!/\S-\S/.test(text.data) || text.parentElement.closest("select, svg, .word, .name")) continue;
    const parts = text.data.split(/(\s+)/);
    text.replaceWith(make("span", {}, ...parts.map((part) => (part.includes("-") ? make("span", { className: "word" }, part) : part))));
  }
}
