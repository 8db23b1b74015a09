export { admin as default, admin as 'module.exports' } from '../dist/compat/deep.js';
