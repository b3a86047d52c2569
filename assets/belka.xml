<mujoco model="belka">
  <!-- Written by spine-gym. It stands with every control at zero. -->
  <compiler inertiafromgeom="false" angle="radian" />
  <option timestep="0.005" integrator="implicitfast" gravity="0 0 -9.81" cone="elliptic" solver="Newton" impratio="5">
    <flag filterparent="disable" />
  </option>
  <default>
    <geom type="capsule" size="0.01" rgba="0.2 0.22 0.27 1" contype="2" conaffinity="2" condim="1" solref="0.02 1" />
    <site size="0.0135" rgba="0.2 0.22 0.27 1" />
    <tendon width="0.0028" rgba="0.8 0.2 0.15 1" />
    <!-- force = k u - k l - c dl/dt, clamped so that a cable only pulls -->
    <general biastype="affine" forcerange="-1e+15 0" />
  </default>
  <statistic center="0 0 0.27475" extent="1.099" />
  <visual>
    <global offwidth="640" offheight="480" />
    <headlight ambient="0.4 0.4 0.4" diffuse="0.25 0.25 0.25" specular="0 0 0" />
    <quality numslices="12" numstacks="8" shadowsize="1024" />
    <map znear="0.2" zfar="40" />
  </visual>
  <asset>
    <texture name="sky" type="skybox" builtin="gradient" rgb1="0.75 0.85 0.96" rgb2="1 1 1" width="16" height="96" />
    <texture name="tiles" type="2d" builtin="checker" rgb1="0.8 0.8 0.77" rgb2="0.71 0.72 0.7" width="64" height="64" />
    <material name="tiles" texture="tiles" texuniform="true" texrepeat="4 4" specular="0" />
  </asset>
  <worldbody>
    <geom name="ground" material="tiles" rgba="1 1 1 1" contype="0" conaffinity="3" type="plane" size="0 0 0.25" />
    <body name="base" pos="0 0 0.295">
      <inertial pos="0 0 0" mass="0.1" diaginertia="0.00161312 0.00241968 0.00241968" />
      <freejoint name="base/free" />
      <geom name="base/bar/top" fromto="0 0 0 0.142 0 0.142" />
      <geom name="base/bar/bottom" fromto="0 0 0 0.142 0 -0.142" />
      <geom name="base/bar/left" fromto="0 0 0 -0.142 0.142 0" />
      <geom name="base/bar/right" fromto="0 0 0 -0.142 -0.142 0" />
      <site name="base/center" pos="0 0 0" />
      <site name="base/top" pos="0.142 0 0.142" />
      <site name="base/bottom" pos="0.142 0 -0.142" />
      <site name="base/left" pos="-0.142 0.142 0" />
      <site name="base/right" pos="-0.142 -0.142 0" />
      <body name="hips" pos="-0.1778 0 0">
        <inertial pos="0 0 0.0042" mass="3.119" diaginertia="0.02976045833333 0.006289983333333 0.02976045833333" />
        <geom name="hips/bar/spine" fromto="0 0 0 0.1778 0 0" />
        <geom name="hips/box" rgba="0.93 0.93 0.9 1" type="box" size="0.055 0.16 0.055" pos="0 0 0.0042" />
        <site name="hips/spine" pos="0.1778 0 0" />
      </body>
      <body name="back_left" pos="-0.192 0.178 0">
        <inertial pos="0 0 -0.1375" mass="0.15" diaginertia="0.0028419375 0.0028419375 6e-06" />
        <joint name="back_left/hinge" axis="0 -1 0" armature="0.01" />
        <geom name="back_left/bar/foot" fromto="0 0 0 0 0 -0.275" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.015" />
        <site name="back_left/hip" pos="0 0 0" />
        <site name="back_left/foot" pos="0 0 -0.275" />
        <geom name="back_left/foot/foot" friction="1" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.02" pos="0 0 -0.275" />
      </body>
      <body name="back_right" pos="-0.192 -0.178 0">
        <inertial pos="0 0 -0.1375" mass="0.15" diaginertia="0.0028419375 0.0028419375 6e-06" />
        <joint name="back_right/hinge" axis="0 -1 0" armature="0.01" />
        <geom name="back_right/bar/foot" fromto="0 0 0 0 0 -0.275" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.015" />
        <site name="back_right/hip" pos="0 0 0" />
        <site name="back_right/foot" pos="0 0 -0.275" />
        <geom name="back_right/foot/foot" friction="1" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.02" pos="0 0 -0.275" />
      </body>
      <body name="vertebra1" pos="0.142 0 0">
        <inertial pos="0 0 0" mass="0.1" diaginertia="0.00161312 0.00241968 0.00241968" />
        <joint name="vertebra1/x" type="slide" axis="1 0 0" />
        <joint name="vertebra1/y" type="slide" axis="0 1 0" />
        <joint name="vertebra1/z" type="slide" axis="0 0 1" />
        <joint name="vertebra1/rotation" type="ball" />
        <geom name="vertebra1/bar/top" fromto="0 0 0 0.142 0 0.142" />
        <geom name="vertebra1/bar/bottom" fromto="0 0 0 0.142 0 -0.142" />
        <geom name="vertebra1/bar/left" fromto="0 0 0 -0.142 0.142 0" />
        <geom name="vertebra1/bar/right" fromto="0 0 0 -0.142 -0.142 0" />
        <site name="vertebra1/center" pos="0 0 0" />
        <site name="vertebra1/top" pos="0.142 0 0.142" />
        <site name="vertebra1/bottom" pos="0.142 0 -0.142" />
        <site name="vertebra1/left" pos="-0.142 0.142 0" />
        <site name="vertebra1/right" pos="-0.142 -0.142 0" />
        <body name="vertebra2" pos="0.142 0 0">
          <inertial pos="0 0 0" mass="0.1" diaginertia="0.00161312 0.00241968 0.00241968" />
          <joint name="vertebra2/x" type="slide" axis="1 0 0" />
          <joint name="vertebra2/y" type="slide" axis="0 1 0" />
          <joint name="vertebra2/z" type="slide" axis="0 0 1" />
          <joint name="vertebra2/rotation" type="ball" />
          <geom name="vertebra2/bar/top" fromto="0 0 0 0.142 0 0.142" />
          <geom name="vertebra2/bar/bottom" fromto="0 0 0 0.142 0 -0.142" />
          <geom name="vertebra2/bar/left" fromto="0 0 0 -0.142 0.142 0" />
          <geom name="vertebra2/bar/right" fromto="0 0 0 -0.142 -0.142 0" />
          <site name="vertebra2/center" pos="0 0 0" />
          <site name="vertebra2/top" pos="0.142 0 0.142" />
          <site name="vertebra2/bottom" pos="0.142 0 -0.142" />
          <site name="vertebra2/left" pos="-0.142 0.142 0" />
          <site name="vertebra2/right" pos="-0.142 -0.142 0" />
          <body name="vertebra3" pos="0.142 0 0">
            <inertial pos="0 0 0" mass="0.1" diaginertia="0.00161312 0.00241968 0.00241968" />
            <joint name="vertebra3/x" type="slide" axis="1 0 0" />
            <joint name="vertebra3/y" type="slide" axis="0 1 0" />
            <joint name="vertebra3/z" type="slide" axis="0 0 1" />
            <joint name="vertebra3/rotation" type="ball" />
            <geom name="vertebra3/bar/top" fromto="0 0 0 0.142 0 0.142" />
            <geom name="vertebra3/bar/bottom" fromto="0 0 0 0.142 0 -0.142" />
            <geom name="vertebra3/bar/left" fromto="0 0 0 -0.142 0.142 0" />
            <geom name="vertebra3/bar/right" fromto="0 0 0 -0.142 -0.142 0" />
            <site name="vertebra3/center" pos="0 0 0" />
            <site name="vertebra3/top" pos="0.142 0 0.142" />
            <site name="vertebra3/bottom" pos="0.142 0 -0.142" />
            <site name="vertebra3/left" pos="-0.142 0.142 0" />
            <site name="vertebra3/right" pos="-0.142 -0.142 0" />
            <body name="vertebra4" pos="0.142 0 0">
              <inertial pos="0 0 0" mass="0.1" diaginertia="0.00161312 0.00241968 0.00241968" />
              <joint name="vertebra4/x" type="slide" axis="1 0 0" />
              <joint name="vertebra4/y" type="slide" axis="0 1 0" />
              <joint name="vertebra4/z" type="slide" axis="0 0 1" />
              <joint name="vertebra4/rotation" type="ball" />
              <geom name="vertebra4/bar/top" fromto="0 0 0 0.142 0 0.142" />
              <geom name="vertebra4/bar/bottom" fromto="0 0 0 0.142 0 -0.142" />
              <geom name="vertebra4/bar/left" fromto="0 0 0 -0.142 0.142 0" />
              <geom name="vertebra4/bar/right" fromto="0 0 0 -0.142 -0.142 0" />
              <site name="vertebra4/center" pos="0 0 0" />
              <site name="vertebra4/top" pos="0.142 0 0.142" />
              <site name="vertebra4/bottom" pos="0.142 0 -0.142" />
              <site name="vertebra4/left" pos="-0.142 0.142 0" />
              <site name="vertebra4/right" pos="-0.142 -0.142 0" />
              <body name="shoulders" pos="0.1778 0 0">
                <inertial pos="0 0 0.0042" mass="3.119" diaginertia="0.02976045833333 0.006289983333333 0.02976045833333" />
                <geom name="shoulders/bar/spine" fromto="0 0 0 -0.1778 0 0" />
                <geom name="shoulders/box" rgba="0.93 0.93 0.9 1" type="box" size="0.055 0.16 0.055" pos="0 0 0.0042" />
                <site name="shoulders/spine" pos="-0.1778 0 0" />
              </body>
              <body name="front_left" pos="0.192 0.178 0">
                <inertial pos="0 0 -0.1375" mass="0.15" diaginertia="0.0028419375 0.0028419375 6e-06" />
                <joint name="front_left/hinge" axis="0 -1 0" armature="0.01" />
                <geom name="front_left/bar/foot" fromto="0 0 0 0 0 -0.275" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.015" />
                <site name="front_left/hip" pos="0 0 0" />
                <site name="front_left/foot" pos="0 0 -0.275" />
                <geom name="front_left/foot/foot" friction="1" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.02" pos="0 0 -0.275" />
              </body>
              <body name="front_right" pos="0.192 -0.178 0">
                <inertial pos="0 0 -0.1375" mass="0.15" diaginertia="0.0028419375 0.0028419375 6e-06" />
                <joint name="front_right/hinge" axis="0 -1 0" armature="0.01" />
                <geom name="front_right/bar/foot" fromto="0 0 0 0 0 -0.275" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.015" />
                <site name="front_right/hip" pos="0 0 0" />
                <site name="front_right/foot" pos="0 0 -0.275" />
                <geom name="front_right/foot/foot" friction="1" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.02" pos="0 0 -0.275" />
              </body>
            </body>
          </body>
        </body>
      </body>
      <light name="sun" mode="trackcom" pos="0.696125 -0.576975 1.617071428571" dir="-0.25 0.35 -1" directional="true" diffuse="0.5 0.5 0.5" specular="0.1 0.1 0.1" />
      <camera name="follow" pos="0.9984 -1.5936 0.7379" xyaxes="0.8351 0.3743 0 -0.1509 0.3367 0.8375" mode="trackcom" fovy="36" />
      <camera name="side" pos="0.284 -1.8683 0.1334" xyaxes="0.9961 0 0 0 0.0876 0.9923" mode="trackcom" fovy="36" />
      <camera name="top" pos="0.284 -0.022 2.6062" xyaxes="0.0083 0 0 0 0.0083 0.0001" mode="trackcom" fovy="36" />
    </body>
  </worldbody>
  <contact>
    <exclude body1="base" body2="hips" />
    <exclude body1="vertebra4" body2="shoulders" />
    <exclude body1="base" body2="back_left" />
    <exclude body1="hips" body2="back_left" />
    <exclude body1="base" body2="back_right" />
    <exclude body1="hips" body2="back_right" />
    <exclude body1="back_left" body2="back_right" />
    <exclude body1="vertebra4" body2="front_left" />
    <exclude body1="shoulders" body2="front_left" />
    <exclude body1="vertebra4" body2="front_right" />
    <exclude body1="shoulders" body2="front_right" />
    <exclude body1="front_left" body2="front_right" />
  </contact>
  <tendon>
    <spatial name="top1">
      <site site="base/top" />
      <site site="vertebra1/top" />
    </spatial>
    <spatial name="bottom1">
      <site site="base/bottom" />
      <site site="vertebra1/bottom" />
    </spatial>
    <spatial name="left1">
      <site site="base/left" />
      <site site="vertebra1/left" />
    </spatial>
    <spatial name="right1">
      <site site="base/right" />
      <site site="vertebra1/right" />
    </spatial>
    <spatial name="top_left1">
      <site site="base/top" />
      <site site="vertebra1/left" />
    </spatial>
    <spatial name="top_right1">
      <site site="base/top" />
      <site site="vertebra1/right" />
    </spatial>
    <spatial name="bottom_left1">
      <site site="base/bottom" />
      <site site="vertebra1/left" />
    </spatial>
    <spatial name="bottom_right1">
      <site site="base/bottom" />
      <site site="vertebra1/right" />
    </spatial>
    <spatial name="top2">
      <site site="vertebra1/top" />
      <site site="vertebra2/top" />
    </spatial>
    <spatial name="bottom2">
      <site site="vertebra1/bottom" />
      <site site="vertebra2/bottom" />
    </spatial>
    <spatial name="left2">
      <site site="vertebra1/left" />
      <site site="vertebra2/left" />
    </spatial>
    <spatial name="right2">
      <site site="vertebra1/right" />
      <site site="vertebra2/right" />
    </spatial>
    <spatial name="top_left2">
      <site site="vertebra1/top" />
      <site site="vertebra2/left" />
    </spatial>
    <spatial name="top_right2">
      <site site="vertebra1/top" />
      <site site="vertebra2/right" />
    </spatial>
    <spatial name="bottom_left2">
      <site site="vertebra1/bottom" />
      <site site="vertebra2/left" />
    </spatial>
    <spatial name="bottom_right2">
      <site site="vertebra1/bottom" />
      <site site="vertebra2/right" />
    </spatial>
    <spatial name="top3">
      <site site="vertebra2/top" />
      <site site="vertebra3/top" />
    </spatial>
    <spatial name="bottom3">
      <site site="vertebra2/bottom" />
      <site site="vertebra3/bottom" />
    </spatial>
    <spatial name="left3">
      <site site="vertebra2/left" />
      <site site="vertebra3/left" />
    </spatial>
    <spatial name="right3">
      <site site="vertebra2/right" />
      <site site="vertebra3/right" />
    </spatial>
    <spatial name="top_left3">
      <site site="vertebra2/top" />
      <site site="vertebra3/left" />
    </spatial>
    <spatial name="top_right3">
      <site site="vertebra2/top" />
      <site site="vertebra3/right" />
    </spatial>
    <spatial name="bottom_left3">
      <site site="vertebra2/bottom" />
      <site site="vertebra3/left" />
    </spatial>
    <spatial name="bottom_right3">
      <site site="vertebra2/bottom" />
      <site site="vertebra3/right" />
    </spatial>
    <spatial name="top4">
      <site site="vertebra3/top" />
      <site site="vertebra4/top" />
    </spatial>
    <spatial name="bottom4">
      <site site="vertebra3/bottom" />
      <site site="vertebra4/bottom" />
    </spatial>
    <spatial name="left4">
      <site site="vertebra3/left" />
      <site site="vertebra4/left" />
    </spatial>
    <spatial name="right4">
      <site site="vertebra3/right" />
      <site site="vertebra4/right" />
    </spatial>
    <spatial name="top_left4">
      <site site="vertebra3/top" />
      <site site="vertebra4/left" />
    </spatial>
    <spatial name="top_right4">
      <site site="vertebra3/top" />
      <site site="vertebra4/right" />
    </spatial>
    <spatial name="bottom_left4">
      <site site="vertebra3/bottom" />
      <site site="vertebra4/left" />
    </spatial>
    <spatial name="bottom_right4">
      <site site="vertebra3/bottom" />
      <site site="vertebra4/right" />
    </spatial>
  </tendon>
  <actuator>
    <general name="top1" tendon="top1" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="bottom1" tendon="bottom1" gainprm="2500" biasprm="318.5 -2500 -250" />
    <general name="left1" tendon="left1" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="right1" tendon="right1" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="top_left1" tendon="top_left1" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top_right1" tendon="top_right1" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_left1" tendon="bottom_left1" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_right1" tendon="bottom_right1" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top2" tendon="top2" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="bottom2" tendon="bottom2" gainprm="2500" biasprm="318.5 -2500 -250" />
    <general name="left2" tendon="left2" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="right2" tendon="right2" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="top_left2" tendon="top_left2" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top_right2" tendon="top_right2" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_left2" tendon="bottom_left2" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_right2" tendon="bottom_right2" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top3" tendon="top3" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="bottom3" tendon="bottom3" gainprm="2500" biasprm="318.5 -2500 -250" />
    <general name="left3" tendon="left3" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="right3" tendon="right3" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="top_left3" tendon="top_left3" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top_right3" tendon="top_right3" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_left3" tendon="bottom_left3" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_right3" tendon="bottom_right3" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top4" tendon="top4" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="bottom4" tendon="bottom4" gainprm="2500" biasprm="318.5 -2500 -250" />
    <general name="left4" tendon="left4" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="right4" tendon="right4" gainprm="2500" biasprm="326.6 -2500 -250" />
    <general name="top_left4" tendon="top_left4" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="top_right4" tendon="top_right4" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_left4" tendon="bottom_left4" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="bottom_right4" tendon="bottom_right4" gainprm="2500" biasprm="562.878036687 -2500 -250" />
    <general name="back_left/hinge" joint="back_left/hinge" forcerange="-6 6" gainprm="40" biasprm="0 -40 -1" />
    <general name="back_right/hinge" joint="back_right/hinge" forcerange="-6 6" gainprm="40" biasprm="0 -40 -1" />
    <general name="front_left/hinge" joint="front_left/hinge" forcerange="-6 6" gainprm="40" biasprm="0 -40 -1" />
    <general name="front_right/hinge" joint="front_right/hinge" forcerange="-6 6" gainprm="40" biasprm="0 -40 -1" />
  </actuator>
  <sensor>
    <contact name="contacts/back_left/foot/foot" data="found force pos" geom1="ground" geom2="back_left/foot/foot" reduce="netforce" />
    <contact name="contacts/back_right/foot/foot" data="found force pos" geom1="ground" geom2="back_right/foot/foot" reduce="netforce" />
    <contact name="contacts/front_left/foot/foot" data="found force pos" geom1="ground" geom2="front_left/foot/foot" reduce="netforce" />
    <contact name="contacts/front_right/foot/foot" data="found force pos" geom1="ground" geom2="front_right/foot/foot" reduce="netforce" />
    <contact name="counts/ground" geom1="ground" data="found" />
    <contact name="counts/all" data="found" />
    <framepos name="feet/back_left/foot/foot" objtype="geom" objname="back_left/foot/foot" />
    <framepos name="feet/back_right/foot/foot" objtype="geom" objname="back_right/foot/foot" />
    <framepos name="feet/front_left/foot/foot" objtype="geom" objname="front_left/foot/foot" />
    <framepos name="feet/front_right/foot/foot" objtype="geom" objname="front_right/foot/foot" />
    <framelinvel name="foot_velocities/back_left/foot/foot" objtype="geom" objname="back_left/foot/foot" />
    <framelinvel name="foot_velocities/back_right/foot/foot" objtype="geom" objname="back_right/foot/foot" />
    <framelinvel name="foot_velocities/front_left/foot/foot" objtype="geom" objname="front_left/foot/foot" />
    <framelinvel name="foot_velocities/front_right/foot/foot" objtype="geom" objname="front_right/foot/foot" />
    <frameangvel name="foot_spins/back_left/foot/foot" objtype="geom" objname="back_left/foot/foot" />
    <frameangvel name="foot_spins/back_right/foot/foot" objtype="geom" objname="back_right/foot/foot" />
    <frameangvel name="foot_spins/front_left/foot/foot" objtype="geom" objname="front_left/foot/foot" />
    <frameangvel name="foot_spins/front_right/foot/foot" objtype="geom" objname="front_right/foot/foot" />
    <actuatorfrc name="forces/top1" actuator="top1" />
    <actuatorfrc name="forces/bottom1" actuator="bottom1" />
    <actuatorfrc name="forces/left1" actuator="left1" />
    <actuatorfrc name="forces/right1" actuator="right1" />
    <actuatorfrc name="forces/top_left1" actuator="top_left1" />
    <actuatorfrc name="forces/top_right1" actuator="top_right1" />
    <actuatorfrc name="forces/bottom_left1" actuator="bottom_left1" />
    <actuatorfrc name="forces/bottom_right1" actuator="bottom_right1" />
    <actuatorfrc name="forces/top2" actuator="top2" />
    <actuatorfrc name="forces/bottom2" actuator="bottom2" />
    <actuatorfrc name="forces/left2" actuator="left2" />
    <actuatorfrc name="forces/right2" actuator="right2" />
    <actuatorfrc name="forces/top_left2" actuator="top_left2" />
    <actuatorfrc name="forces/top_right2" actuator="top_right2" />
    <actuatorfrc name="forces/bottom_left2" actuator="bottom_left2" />
    <actuatorfrc name="forces/bottom_right2" actuator="bottom_right2" />
    <actuatorfrc name="forces/top3" actuator="top3" />
    <actuatorfrc name="forces/bottom3" actuator="bottom3" />
    <actuatorfrc name="forces/left3" actuator="left3" />
    <actuatorfrc name="forces/right3" actuator="right3" />
    <actuatorfrc name="forces/top_left3" actuator="top_left3" />
    <actuatorfrc name="forces/top_right3" actuator="top_right3" />
    <actuatorfrc name="forces/bottom_left3" actuator="bottom_left3" />
    <actuatorfrc name="forces/bottom_right3" actuator="bottom_right3" />
    <actuatorfrc name="forces/top4" actuator="top4" />
    <actuatorfrc name="forces/bottom4" actuator="bottom4" />
    <actuatorfrc name="forces/left4" actuator="left4" />
    <actuatorfrc name="forces/right4" actuator="right4" />
    <actuatorfrc name="forces/top_left4" actuator="top_left4" />
    <actuatorfrc name="forces/top_right4" actuator="top_right4" />
    <actuatorfrc name="forces/bottom_left4" actuator="bottom_left4" />
    <actuatorfrc name="forces/bottom_right4" actuator="bottom_right4" />
    <actuatorfrc name="forces/back_left/hinge" actuator="back_left/hinge" />
    <actuatorfrc name="forces/back_right/hinge" actuator="back_right/hinge" />
    <actuatorfrc name="forces/front_left/hinge" actuator="front_left/hinge" />
    <actuatorfrc name="forces/front_right/hinge" actuator="front_right/hinge" />
    <jointvel name="hinge_speeds/back_left/hinge" joint="back_left/hinge" />
    <jointvel name="hinge_speeds/back_right/hinge" joint="back_right/hinge" />
    <jointvel name="hinge_speeds/front_left/hinge" joint="front_left/hinge" />
    <jointvel name="hinge_speeds/front_right/hinge" joint="front_right/hinge" />
    <framepos name="centers/base" objtype="xbody" objname="base" />
    <framepos name="centers/vertebra1" objtype="xbody" objname="vertebra1" />
    <framepos name="centers/vertebra2" objtype="xbody" objname="vertebra2" />
    <framepos name="centers/vertebra3" objtype="xbody" objname="vertebra3" />
    <framepos name="centers/vertebra4" objtype="xbody" objname="vertebra4" />
    <framexaxis name="axes/x" objtype="xbody" objname="base" />
    <frameyaxis name="axes/y" objtype="xbody" objname="base" />
    <framezaxis name="axes/z" objtype="xbody" objname="base" />
  </sensor>
</mujoco>
