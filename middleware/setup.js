export { setup as default, setup as 'module.exports' } from '../dist/compat/deep.js';
