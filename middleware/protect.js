export { protect as default, protect as 'module.exports' } from '../dist/compat/deep.js';
