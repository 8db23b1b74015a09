export { Rotation as default, Rotation as 'module.exports' } from '../../dist/compat/deep.js';
