export { BearerStore as default, BearerStore as 'module.exports' } from '../dist/compat/deep.js';
