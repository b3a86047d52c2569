<mujoco model="ultra_2d_large">
  <!-- Written by spine-gym. Start from the keyframe: it holds the pose. -->
  <compiler inertiafromgeom="false" />
  <option timestep="0.001" integrator="implicitfast" gravity="0 0 -9.81">
    <!-- Bars exert no contact force: a touch only ends an episode. -->
    <flag contact="disable" filterparent="disable" />
  </option>
  <default>
    <geom type="capsule" size="0.003" rgba="0.2 0.22 0.27 1" condim="1" />
    <site size="0.0066" rgba="0.2 0.22 0.27 1" />
    <tendon width="0.0015" rgba="0.8 0.2 0.15 1" />
    <!-- force = k u - k l - c dl/dt, clamped so that a cable only pulls -->
    <general biastype="affine" forcerange="-1e+15 0" />
  </default>
  <statistic center="0 0 0.15" extent="0.8062" />
  <visual>
    <global fovy="30" offwidth="640" offheight="480" />
    <headlight ambient="0.45 0.45 0.45" diffuse="0.4 0.4 0.4" specular="0 0 0" />
    <quality numslices="12" numstacks="8" />
  </visual>
  <asset>
    <texture name="sky" type="skybox" builtin="flat" rgb1="1 1 1" rgb2="1 1 1" width="16" height="96" />
  </asset>
  <worldbody>
    <light name="key" dir="-1 2 -3" directional="true" castshadow="false" diffuse="0.3 0.3 0.3" />
    <light name="fill" dir="2 1 -1" directional="true" castshadow="false" diffuse="0.3 0.3 0.3" />
    <camera name="side" pos="0 -1.73 0.15" xyaxes="1 0 0 0 0 1" fovy="30" />
    <camera name="oblique" pos="0.7266 -1.4878 0.6517" xyaxes="0.86 0.42 0 -0.1218 0.2494 0.9159" fovy="30" />
    <body name="base" pos="0 0 0">
      <geom name="base/bar/a2" fromto="0 0 0 0.2 0 -0.2" />
      <geom name="base/bar/a3" fromto="0 0 0 -0.2 0 -0.2" />
      <geom name="base/bar/a4" fromto="0 0 0 0 0 0.2" />
      <site name="base/a1" pos="0 0 0" />
      <site name="base/a2" pos="0.2 0 -0.2" />
      <site name="base/a3" pos="-0.2 0 -0.2" />
      <site name="base/a4" pos="0 0 0.2" />
      <body name="vertebra1" pos="0 0 0.3">
        <inertial pos="0 0 -0.05" mass="0.2" diaginertia="0.0095 0.0095 0.0095" />
        <joint name="vertebra1/x" type="slide" axis="1 0 0" />
        <joint name="vertebra1/z" type="slide" axis="0 0 1" />
        <joint name="vertebra1/rotation" type="hinge" axis="0 1 0" />
        <geom name="vertebra1/bar/a2" fromto="0 0 0 0.2 0 -0.2" />
        <geom name="vertebra1/bar/a3" fromto="0 0 0 -0.2 0 -0.2" />
        <geom name="vertebra1/bar/a4" fromto="0 0 0 0 0 0.2" />
        <site name="vertebra1/a1" pos="0 0 0" />
        <site name="vertebra1/a2" pos="0.2 0 -0.2" />
        <site name="vertebra1/a3" pos="-0.2 0 -0.2" />
        <site name="vertebra1/a4" pos="0 0 0.2" />
      </body>
    </body>
  </worldbody>
  <tendon>
    <spatial name="cable1">
      <site site="base/a2" />
      <site site="vertebra1/a2" />
    </spatial>
    <spatial name="cable2">
      <site site="base/a3" />
      <site site="vertebra1/a3" />
    </spatial>
    <spatial name="cable3">
      <site site="base/a4" />
      <site site="vertebra1/a2" />
    </spatial>
    <spatial name="cable4">
      <site site="base/a4" />
      <site site="vertebra1/a3" />
    </spatial>
  </tendon>
  <actuator>
    <general name="cable1" tendon="cable1" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable2" tendon="cable2" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable3" tendon="cable3" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable4" tendon="cable4" gainprm="2000" biasprm="0 -2000 -100" />
  </actuator>
  <sensor>
    <framepos name="vertebra1/position" objtype="xbody" objname="vertebra1" />
    <framezaxis name="vertebra1/z_axis" objtype="xbody" objname="vertebra1" />
    <framelinvel name="vertebra1/velocity" objtype="xbody" objname="vertebra1" />
    <frameangvel name="vertebra1/angular_velocity" objtype="xbody" objname="vertebra1" />
  </sensor>
  <keyframe>
    <key name="pretensioned" ctrl="0.2925 0.2925 0.2057394965758 0.2057394965758" />
  </keyframe>
</mujoco>
