<mujoco model="ultra_3d">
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
  <statistic center="0 0 0.15" extent="0.5198" />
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
    <camera name="side" pos="0 -1.1155 0.15" xyaxes="1 0 0 0 0 1" fovy="30" />
    <camera name="oblique" pos="0.4685 -0.9593 0.4735" xyaxes="0.86 0.42 0 -0.1218 0.2494 0.9159" fovy="30" />
    <body name="base" pos="0 0 0">
      <geom name="base/bar/a2" fromto="0 0 0 0.13 0 -0.075" />
      <geom name="base/bar/a3" fromto="0 0 0 -0.13 0 -0.075" />
      <geom name="base/bar/a4" fromto="0 0 0 0 0.13 0.075" />
      <geom name="base/bar/a5" fromto="0 0 0 0 -0.13 0.075" />
      <site name="base/a1" pos="0 0 0" />
      <site name="base/a2" pos="0.13 0 -0.075" />
      <site name="base/a3" pos="-0.13 0 -0.075" />
      <site name="base/a4" pos="0 0.13 0.075" />
      <site name="base/a5" pos="0 -0.13 0.075" />
      <body name="vertebra1" pos="0 0 0.1">
        <inertial pos="0 0 0" mass="0.13" diaginertia="0.0014638 0.0014638 0.0017576" />
        <joint name="vertebra1/x" type="slide" axis="1 0 0" />
        <joint name="vertebra1/y" type="slide" axis="0 1 0" />
        <joint name="vertebra1/z" type="slide" axis="0 0 1" />
        <joint name="vertebra1/rotation" type="ball" />
        <geom name="vertebra1/bar/a2" fromto="0 0 0 0.13 0 -0.075" />
        <geom name="vertebra1/bar/a3" fromto="0 0 0 -0.13 0 -0.075" />
        <geom name="vertebra1/bar/a4" fromto="0 0 0 0 0.13 0.075" />
        <geom name="vertebra1/bar/a5" fromto="0 0 0 0 -0.13 0.075" />
        <site name="vertebra1/a1" pos="0 0 0" />
        <site name="vertebra1/a2" pos="0.13 0 -0.075" />
        <site name="vertebra1/a3" pos="-0.13 0 -0.075" />
        <site name="vertebra1/a4" pos="0 0.13 0.075" />
        <site name="vertebra1/a5" pos="0 -0.13 0.075" />
        <body name="vertebra2" pos="0 0 0.1">
          <inertial pos="0 0 0" mass="0.13" diaginertia="0.0014638 0.0014638 0.0017576" />
          <joint name="vertebra2/x" type="slide" axis="1 0 0" />
          <joint name="vertebra2/y" type="slide" axis="0 1 0" />
          <joint name="vertebra2/z" type="slide" axis="0 0 1" />
          <joint name="vertebra2/rotation" type="ball" />
          <geom name="vertebra2/bar/a2" fromto="0 0 0 0.13 0 -0.075" />
          <geom name="vertebra2/bar/a3" fromto="0 0 0 -0.13 0 -0.075" />
          <geom name="vertebra2/bar/a4" fromto="0 0 0 0 0.13 0.075" />
          <geom name="vertebra2/bar/a5" fromto="0 0 0 0 -0.13 0.075" />
          <site name="vertebra2/a1" pos="0 0 0" />
          <site name="vertebra2/a2" pos="0.13 0 -0.075" />
          <site name="vertebra2/a3" pos="-0.13 0 -0.075" />
          <site name="vertebra2/a4" pos="0 0.13 0.075" />
          <site name="vertebra2/a5" pos="0 -0.13 0.075" />
          <body name="vertebra3" pos="0 0 0.1">
            <inertial pos="0 0 0" mass="0.13" diaginertia="0.0014638 0.0014638 0.0017576" />
            <joint name="vertebra3/x" type="slide" axis="1 0 0" />
            <joint name="vertebra3/y" type="slide" axis="0 1 0" />
            <joint name="vertebra3/z" type="slide" axis="0 0 1" />
            <joint name="vertebra3/rotation" type="ball" />
            <geom name="vertebra3/bar/a2" fromto="0 0 0 0.13 0 -0.075" />
            <geom name="vertebra3/bar/a3" fromto="0 0 0 -0.13 0 -0.075" />
            <geom name="vertebra3/bar/a4" fromto="0 0 0 0 0.13 0.075" />
            <geom name="vertebra3/bar/a5" fromto="0 0 0 0 -0.13 0.075" />
            <site name="vertebra3/a1" pos="0 0 0" />
            <site name="vertebra3/a2" pos="0.13 0 -0.075" />
            <site name="vertebra3/a3" pos="-0.13 0 -0.075" />
            <site name="vertebra3/a4" pos="0 0.13 0.075" />
            <site name="vertebra3/a5" pos="0 -0.13 0.075" />
          </body>
        </body>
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
      <site site="vertebra1/a4" />
    </spatial>
    <spatial name="cable4">
      <site site="base/a5" />
      <site site="vertebra1/a5" />
    </spatial>
    <spatial name="cable5">
      <site site="base/a4" />
      <site site="vertebra1/a2" />
    </spatial>
    <spatial name="cable6">
      <site site="base/a5" />
      <site site="vertebra1/a2" />
    </spatial>
    <spatial name="cable7">
      <site site="base/a4" />
      <site site="vertebra1/a3" />
    </spatial>
    <spatial name="cable8">
      <site site="base/a5" />
      <site site="vertebra1/a3" />
    </spatial>
    <spatial name="cable9">
      <site site="vertebra1/a2" />
      <site site="vertebra2/a2" />
    </spatial>
    <spatial name="cable10">
      <site site="vertebra1/a3" />
      <site site="vertebra2/a3" />
    </spatial>
    <spatial name="cable11">
      <site site="vertebra1/a4" />
      <site site="vertebra2/a4" />
    </spatial>
    <spatial name="cable12">
      <site site="vertebra1/a5" />
      <site site="vertebra2/a5" />
    </spatial>
    <spatial name="cable13">
      <site site="vertebra1/a4" />
      <site site="vertebra2/a2" />
    </spatial>
    <spatial name="cable14">
      <site site="vertebra1/a5" />
      <site site="vertebra2/a2" />
    </spatial>
    <spatial name="cable15">
      <site site="vertebra1/a4" />
      <site site="vertebra2/a3" />
    </spatial>
    <spatial name="cable16">
      <site site="vertebra1/a5" />
      <site site="vertebra2/a3" />
    </spatial>
    <spatial name="cable17">
      <site site="vertebra2/a2" />
      <site site="vertebra3/a2" />
    </spatial>
    <spatial name="cable18">
      <site site="vertebra2/a3" />
      <site site="vertebra3/a3" />
    </spatial>
    <spatial name="cable19">
      <site site="vertebra2/a4" />
      <site site="vertebra3/a4" />
    </spatial>
    <spatial name="cable20">
      <site site="vertebra2/a5" />
      <site site="vertebra3/a5" />
    </spatial>
    <spatial name="cable21">
      <site site="vertebra2/a4" />
      <site site="vertebra3/a2" />
    </spatial>
    <spatial name="cable22">
      <site site="vertebra2/a5" />
      <site site="vertebra3/a2" />
    </spatial>
    <spatial name="cable23">
      <site site="vertebra2/a4" />
      <site site="vertebra3/a3" />
    </spatial>
    <spatial name="cable24">
      <site site="vertebra2/a5" />
      <site site="vertebra3/a3" />
    </spatial>
  </tendon>
  <actuator>
    <general name="cable1" tendon="cable1" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable2" tendon="cable2" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable3" tendon="cable3" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable4" tendon="cable4" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable5" tendon="cable5" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable6" tendon="cable6" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable7" tendon="cable7" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable8" tendon="cable8" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable9" tendon="cable9" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable10" tendon="cable10" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable11" tendon="cable11" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable12" tendon="cable12" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable13" tendon="cable13" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable14" tendon="cable14" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable15" tendon="cable15" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable16" tendon="cable16" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable17" tendon="cable17" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable18" tendon="cable18" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable19" tendon="cable19" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable20" tendon="cable20" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable21" tendon="cable21" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable22" tendon="cable22" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable23" tendon="cable23" gainprm="2000" biasprm="0 -2000 -100" />
    <general name="cable24" tendon="cable24" gainprm="2000" biasprm="0 -2000 -100" />
  </actuator>
  <sensor>
    <framepos name="vertebra1/position" objtype="xbody" objname="vertebra1" />
    <framexaxis name="vertebra1/x_axis" objtype="xbody" objname="vertebra1" />
    <framezaxis name="vertebra1/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra1" />
    <framelinvel name="vertebra1/velocity" objtype="xbody" objname="vertebra1" />
    <frameangvel name="vertebra1/angular_velocity" objtype="xbody" objname="vertebra1" />
    <framepos name="vertebra2/position" objtype="xbody" objname="vertebra2" />
    <framexaxis name="vertebra2/x_axis" objtype="xbody" objname="vertebra2" />
    <framezaxis name="vertebra2/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra2" />
    <framelinvel name="vertebra2/velocity" objtype="xbody" objname="vertebra2" />
    <frameangvel name="vertebra2/angular_velocity" objtype="xbody" objname="vertebra2" />
    <framepos name="vertebra3/position" objtype="xbody" objname="vertebra3" />
    <framexaxis name="vertebra3/x_axis" objtype="xbody" objname="vertebra3" />
    <framezaxis name="vertebra3/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra3" />
    <framelinvel name="vertebra3/velocity" objtype="xbody" objname="vertebra3" />
    <frameangvel name="vertebra3/angular_velocity" objtype="xbody" objname="vertebra3" />
  </sensor>
  <keyframe>
    <key name="pretensioned" ctrl="0.0975 0.0975 0.0975 0.0975 0.1791769797652 0.1791769797652 0.1791769797652 0.1791769797652 0.0975 0.0975 0.0975 0.0975 0.1797844229738 0.1797844229738 0.1797844229738 0.1797844229738 0.0975 0.0975 0.0975 0.0975 0.1803918661824 0.1803918661824 0.1803918661824 0.1803918661824" />
  </keyframe>
</mujoco>
