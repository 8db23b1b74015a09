import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...readdirSync(`${ROOT}docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export const readPage = (page) => readFileSync(ROOT + page, 'utf8');

/** The code blocks of a page that are in one of `languages`. */
export function samplesOf(page, ...languages) {
  return [...readPage(page).matchAll(/^```(\w+)\n(.*?)^```$/gms)]
    .map(([, language, code], index) => ({ page, index, language, code }))
    .filter(({ language }) => languages.includes(language));
}
