"""The spine as data, and its kinematics, dynamics and statics. Nothing here uses MuJoCo."""
