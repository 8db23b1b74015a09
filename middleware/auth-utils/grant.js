export { Grant as default, Grant as 'module.exports' } from '../../dist/compat/deep.js';
