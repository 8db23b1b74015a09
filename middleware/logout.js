export { logout as default, logout as 'module.exports' } from '../dist/compat/deep.js';
