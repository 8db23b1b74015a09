export { GrantManager as default, GrantManager as 'module.exports' } from '../../dist/compat/deep.js';
