export { SessionStore as default, SessionStore as 'module.exports' } from '../dist/compat/deep.js';
