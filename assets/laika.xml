<mujoco model="laika">
  <!-- Written by spine-gym. It stands with every control at zero. -->
  <compiler inertiafromgeom="false" angle="radian" />
  <option timestep="0.005" integrator="implicitfast" gravity="0 0 -9.81" cone="elliptic" solver="Newton" impratio="5">
    <flag filterparent="disable" />
  </option>
  <default>
    <geom type="capsule" size="0.0064" rgba="0.2 0.22 0.27 1" contype="2" conaffinity="2" condim="1" solref="0.02 1" />
    <site size="0.00864" rgba="0.2 0.22 0.27 1" />
    <tendon width="0.001792" rgba="0.8 0.2 0.15 1" />
    <!-- force = k u - k l - c dl/dt, clamped so that a cable only pulls -->
    <general biastype="affine" forcerange="-1e+15 0" />
  </default>
  <statistic center="0 0 0.18225" extent="0.729" />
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
    <body name="base" pos="0 0 0.191">
      <inertial pos="0 0 0" mass="0.1446" diaginertia="0.00106610688 0.00102180144 0.00102180144" />
      <freejoint name="base/free" />
      <geom name="base/bar/top" fromto="0 0 0 0.065 0 0.096" />
      <geom name="base/bar/bottom" fromto="0 0 0 0.065 0 -0.096" />
      <geom name="base/bar/left" fromto="0 0 0 -0.065 0.096 0" />
      <geom name="base/bar/right" fromto="0 0 0 -0.065 -0.096 0" />
      <site name="base/center" pos="0 0 0" />
      <site name="base/top" pos="0.065 0 0.096" />
      <site name="base/bottom" pos="0.065 0 -0.096" />
      <site name="base/left" pos="-0.065 0.096 0" />
      <site name="base/right" pos="-0.065 -0.096 0" />
      <body name="hips" pos="0 0 0">
        <inertial pos="-0.07 0 0" mass="0.257" diaginertia="0.0003619416666667 0.0001306416666667 0.0003855" />
        <geom name="hips/bar/a-left" fromto="-0.085 0.055 0 -0.126 0.0755 -0.1785" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.009375" />
        <geom name="hips/bar/b-right" fromto="-0.085 -0.055 0 -0.126 -0.0755 -0.1785" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.009375" />
        <geom name="hips/box" rgba="0.93 0.93 0.9 1" type="box" size="0.03 0.06 0.025" pos="-0.07 0 0" />
        <site name="hips/left" pos="-0.126 0.0755 -0.1785" />
        <site name="hips/right" pos="-0.126 -0.0755 -0.1785" />
        <site name="hips/a" pos="-0.085 0.055 0" />
        <site name="hips/b" pos="-0.085 -0.055 0" />
        <geom name="hips/left/foot" friction="0.5" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.0125" pos="-0.126 0.0755 -0.1785" />
        <geom name="hips/right/foot" friction="0.5" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.0125" pos="-0.126 -0.0755 -0.1785" />
      </body>
      <body name="vertebra1" pos="0.099 0 0">
        <inertial pos="0 0 0" mass="0.1446" diaginertia="0.00106610688 0.00102180144 0.00102180144" />
        <joint name="vertebra1/x" type="slide" axis="1 0 0" />
        <joint name="vertebra1/y" type="slide" axis="0 1 0" />
        <joint name="vertebra1/z" type="slide" axis="0 0 1" />
        <joint name="vertebra1/rotation" type="ball" />
        <geom name="vertebra1/bar/top" fromto="0 0 0 0.065 0 0.096" />
        <geom name="vertebra1/bar/bottom" fromto="0 0 0 0.065 0 -0.096" />
        <geom name="vertebra1/bar/left" fromto="0 0 0 -0.065 0.096 0" />
        <geom name="vertebra1/bar/right" fromto="0 0 0 -0.065 -0.096 0" />
        <site name="vertebra1/center" pos="0 0 0" />
        <site name="vertebra1/top" pos="0.065 0 0.096" />
        <site name="vertebra1/bottom" pos="0.065 0 -0.096" />
        <site name="vertebra1/left" pos="-0.065 0.096 0" />
        <site name="vertebra1/right" pos="-0.065 -0.096 0" />
        <body name="vertebra2" pos="0.099 0 0">
          <inertial pos="-0.04333333333333 0 0" mass="0.0755" diaginertia="0.000463872 7.088611111111e-05 0.0005347581111058" />
          <joint name="vertebra2/x" type="slide" axis="1 0 0" />
          <joint name="vertebra2/y" type="slide" axis="0 1 0" />
          <joint name="vertebra2/z" type="slide" axis="0 0 1" />
          <joint name="vertebra2/rotation" type="ball" />
          <geom name="vertebra2/bar/left" fromto="0 0 0 -0.065 0.096 0" />
          <geom name="vertebra2/bar/right" fromto="0 0 0 -0.065 -0.096 0" />
          <site name="vertebra2/center" pos="0 0 0" />
          <site name="vertebra2/left" pos="-0.065 0.096 0" />
          <site name="vertebra2/right" pos="-0.065 -0.096 0" />
          <body name="front_half" pos="0 0 0">
            <inertial pos="0.04333333333333 0 0" mass="0.0755" diaginertia="0.000463872 0.0005347581111058 7.088611111111e-05" />
            <joint name="front_half/hinge" axis="1 0 0" armature="0.001" />
            <geom name="front_half/bar/top" fromto="0 0 0 0.065 0 0.096" />
            <geom name="front_half/bar/bottom" fromto="0 0 0 0.065 0 -0.096" />
            <site name="front_half/center" pos="0 0 0" />
            <site name="front_half/top" pos="0.065 0 0.096" />
            <site name="front_half/bottom" pos="0.065 0 -0.096" />
            <body name="vertebra3" pos="0.099 0 0">
              <inertial pos="0 0 0" mass="0.1446" diaginertia="0.00106610688 0.00102180144 0.00102180144" />
              <joint name="vertebra3/x" type="slide" axis="1 0 0" />
              <joint name="vertebra3/y" type="slide" axis="0 1 0" />
              <joint name="vertebra3/z" type="slide" axis="0 0 1" />
              <joint name="vertebra3/rotation" type="ball" />
              <geom name="vertebra3/bar/top" fromto="0 0 0 0.065 0 0.096" />
              <geom name="vertebra3/bar/bottom" fromto="0 0 0 0.065 0 -0.096" />
              <geom name="vertebra3/bar/left" fromto="0 0 0 -0.065 0.096 0" />
              <geom name="vertebra3/bar/right" fromto="0 0 0 -0.065 -0.096 0" />
              <site name="vertebra3/center" pos="0 0 0" />
              <site name="vertebra3/top" pos="0.065 0 0.096" />
              <site name="vertebra3/bottom" pos="0.065 0 -0.096" />
              <site name="vertebra3/left" pos="-0.065 0.096 0" />
              <site name="vertebra3/right" pos="-0.065 -0.096 0" />
              <body name="vertebra4" pos="0.099 0 0">
                <inertial pos="0 0 0" mass="0.1446" diaginertia="0.00106610688 0.00102180144 0.00102180144" />
                <joint name="vertebra4/x" type="slide" axis="1 0 0" />
                <joint name="vertebra4/y" type="slide" axis="0 1 0" />
                <joint name="vertebra4/z" type="slide" axis="0 0 1" />
                <joint name="vertebra4/rotation" type="ball" />
                <geom name="vertebra4/bar/top" fromto="0 0 0 0.065 0 0.096" />
                <geom name="vertebra4/bar/bottom" fromto="0 0 0 0.065 0 -0.096" />
                <geom name="vertebra4/bar/left" fromto="0 0 0 -0.065 0.096 0" />
                <geom name="vertebra4/bar/right" fromto="0 0 0 -0.065 -0.096 0" />
                <site name="vertebra4/center" pos="0 0 0" />
                <site name="vertebra4/top" pos="0.065 0 0.096" />
                <site name="vertebra4/bottom" pos="0.065 0 -0.096" />
                <site name="vertebra4/left" pos="-0.065 0.096 0" />
                <site name="vertebra4/right" pos="-0.065 -0.096 0" />
                <body name="shoulders" pos="0 0 0">
                  <inertial pos="0.07 0 0" mass="0.257" diaginertia="0.0003619416666667 0.0001306416666667 0.0003855" />
                  <geom name="shoulders/bar/a-left" fromto="0.085 0.055 0 0.126 0.0755 -0.1785" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.009375" />
                  <geom name="shoulders/bar/b-right" fromto="0.085 -0.055 0 0.126 -0.0755 -0.1785" contype="0" conaffinity="0" rgba="0.15 0.42 0.72 1" size="0.009375" />
                  <geom name="shoulders/box" rgba="0.93 0.93 0.9 1" type="box" size="0.03 0.06 0.025" pos="0.07 0 0" />
                  <site name="shoulders/left" pos="0.126 0.0755 -0.1785" />
                  <site name="shoulders/right" pos="0.126 -0.0755 -0.1785" />
                  <site name="shoulders/a" pos="0.085 0.055 0" />
                  <site name="shoulders/b" pos="0.085 -0.055 0" />
                  <geom name="shoulders/left/foot" friction="0.5" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.0125" pos="0.126 0.0755 -0.1785" />
                  <geom name="shoulders/right/foot" friction="0.5" contype="1" conaffinity="0" condim="3" priority="1" type="sphere" size="0.0125" pos="0.126 -0.0755 -0.1785" />
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
      <light name="sun" mode="trackcom" pos="0.471375 -0.382725 1.0725" dir="-0.25 0.35 -1" directional="true" diffuse="0.5 0.5 0.5" specular="0.1 0.1 0.1" />
      <camera name="follow" pos="0.6719 -1.057 0.4893" xyaxes="0.8351 0.3743 0 -0.1509 0.3367 0.8375" mode="trackcom" fovy="36" />
      <camera name="side" pos="0.198 -1.2393 0.0883" xyaxes="0.9961 0 0 0 0.0876 0.9923" mode="trackcom" fovy="36" />
      <camera name="top" pos="0.198 -0.0146 1.7286" xyaxes="0.0083 0 0 0 0.0083 0.0001" mode="trackcom" fovy="36" />
    </body>
  </worldbody>
  <contact>
    <exclude body1="vertebra2" body2="front_half" />
    <exclude body1="base" body2="hips" />
    <exclude body1="vertebra4" body2="shoulders" />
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
      <site site="front_half/top" />
    </spatial>
    <spatial name="bottom2">
      <site site="vertebra1/bottom" />
      <site site="front_half/bottom" />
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
      <site site="front_half/top" />
      <site site="vertebra3/top" />
    </spatial>
    <spatial name="bottom3">
      <site site="front_half/bottom" />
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
      <site site="front_half/top" />
      <site site="vertebra3/left" />
    </spatial>
    <spatial name="top_right3">
      <site site="front_half/top" />
      <site site="vertebra3/right" />
    </spatial>
    <spatial name="bottom_left3">
      <site site="front_half/bottom" />
      <site site="vertebra3/left" />
    </spatial>
    <spatial name="bottom_right3">
      <site site="front_half/bottom" />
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
    <general name="top1" tendon="top1" gainprm="237" biasprm="22.043 -237 -10" />
    <general name="bottom1" tendon="bottom1" gainprm="810" biasprm="68.04 -810 -10" />
    <general name="left1" tendon="left1" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="right1" tendon="right1" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="top_left1" tendon="top_left1" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top_right1" tendon="top_right1" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_left1" tendon="bottom_left1" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_right1" tendon="bottom_right1" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top2" tendon="top2" gainprm="237" biasprm="22.043 -237 -10" />
    <general name="bottom2" tendon="bottom2" gainprm="810" biasprm="68.04 -810 -10" />
    <general name="left2" tendon="left2" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="right2" tendon="right2" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="top_left2" tendon="top_left2" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top_right2" tendon="top_right2" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_left2" tendon="bottom_left2" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_right2" tendon="bottom_right2" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top3" tendon="top3" gainprm="237" biasprm="22.043 -237 -10" />
    <general name="bottom3" tendon="bottom3" gainprm="810" biasprm="68.04 -810 -10" />
    <general name="left3" tendon="left3" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="right3" tendon="right3" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="top_left3" tendon="top_left3" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top_right3" tendon="top_right3" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_left3" tendon="bottom_left3" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_right3" tendon="bottom_right3" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top4" tendon="top4" gainprm="237" biasprm="22.043 -237 -10" />
    <general name="bottom4" tendon="bottom4" gainprm="810" biasprm="68.04 -810 -10" />
    <general name="left4" tendon="left4" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="right4" tendon="right4" gainprm="237" biasprm="22.513 -237 -10" />
    <general name="top_left4" tendon="top_left4" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="top_right4" tendon="top_right4" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_left4" tendon="bottom_left4" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="bottom_right4" tendon="bottom_right4" gainprm="237" biasprm="20.70432421668 -237 -10" />
    <general name="front_half/hinge" joint="front_half/hinge" forcerange="-1e+15 1e+15" gainprm="30" biasprm="0 -30 -1" />
  </actuator>
  <sensor>
    <contact name="contacts/hips/left/foot" data="found force pos" geom1="ground" geom2="hips/left/foot" reduce="netforce" />
    <contact name="contacts/hips/right/foot" data="found force pos" geom1="ground" geom2="hips/right/foot" reduce="netforce" />
    <contact name="contacts/shoulders/left/foot" data="found force pos" geom1="ground" geom2="shoulders/left/foot" reduce="netforce" />
    <contact name="contacts/shoulders/right/foot" data="found force pos" geom1="ground" geom2="shoulders/right/foot" reduce="netforce" />
    <contact name="counts/ground" geom1="ground" data="found" />
    <contact name="counts/all" data="found" />
    <framepos name="feet/hips/left/foot" objtype="geom" objname="hips/left/foot" />
    <framepos name="feet/hips/right/foot" objtype="geom" objname="hips/right/foot" />
    <framepos name="feet/shoulders/left/foot" objtype="geom" objname="shoulders/left/foot" />
    <framepos name="feet/shoulders/right/foot" objtype="geom" objname="shoulders/right/foot" />
    <framelinvel name="foot_velocities/hips/left/foot" objtype="geom" objname="hips/left/foot" />
    <framelinvel name="foot_velocities/hips/right/foot" objtype="geom" objname="hips/right/foot" />
    <framelinvel name="foot_velocities/shoulders/left/foot" objtype="geom" objname="shoulders/left/foot" />
    <framelinvel name="foot_velocities/shoulders/right/foot" objtype="geom" objname="shoulders/right/foot" />
    <frameangvel name="foot_spins/hips/left/foot" objtype="geom" objname="hips/left/foot" />
    <frameangvel name="foot_spins/hips/right/foot" objtype="geom" objname="hips/right/foot" />
    <frameangvel name="foot_spins/shoulders/left/foot" objtype="geom" objname="shoulders/left/foot" />
    <frameangvel name="foot_spins/shoulders/right/foot" objtype="geom" objname="shoulders/right/foot" />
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
    <actuatorfrc name="forces/front_half/hinge" actuator="front_half/hinge" />
    <jointvel name="hinge_speeds/front_half/hinge" joint="front_half/hinge" />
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
