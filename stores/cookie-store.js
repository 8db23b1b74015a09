export { CookieStore as default, CookieStore as 'module.exports' } from '../dist/compat/deep.js';
