<mujoco model="trunk">
  <!-- Written by spine-gym. Start from the keyframe: it holds the pose. -->
  <compiler inertiafromgeom="false" />
  <option timestep="0.0002380952380952" integrator="implicitfast" gravity="0 0 -9.81">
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
  <statistic center="0 0 -0.21" extent="0.5336" />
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
    <camera name="side" pos="0 -1.1451 -0.21" xyaxes="1 0 0 0 0 1" fovy="30" />
    <camera name="oblique" pos="0.4809 -0.9848 0.1221" xyaxes="0.86 0.42 0 -0.1218 0.2494 0.9159" fovy="30" />
    <body name="base" pos="0 0 0">
      <geom name="base/bar/east" fromto="0 0 0 0.06 0 0.05" />
      <geom name="base/bar/west" fromto="0 0 0 -0.06 0 0.05" />
      <geom name="base/bar/north" fromto="0 0 0 0 0.06 -0.05" />
      <geom name="base/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
      <site name="base/east" pos="0.06 0 0.05" />
      <site name="base/west" pos="-0.06 0 0.05" />
      <site name="base/north" pos="0 0.06 -0.05" />
      <site name="base/south" pos="0 -0.06 -0.05" />
      <body name="vertebra1" pos="0 0 -0.07">
        <inertial pos="0 0 0" mass="0.05" diaginertia="0.000215 0.000215 0.00018" />
        <joint name="vertebra1/x" type="slide" axis="1 0 0" />
        <joint name="vertebra1/y" type="slide" axis="0 1 0" />
        <joint name="vertebra1/z" type="slide" axis="0 0 1" />
        <joint name="vertebra1/rotation" type="ball" />
        <geom name="vertebra1/bar/east" fromto="0 0 0 0.06 0 0.05" />
        <geom name="vertebra1/bar/west" fromto="0 0 0 -0.06 0 0.05" />
        <geom name="vertebra1/bar/north" fromto="0 0 0 0 0.06 -0.05" />
        <geom name="vertebra1/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
        <site name="vertebra1/east" pos="0.06 0 0.05" />
        <site name="vertebra1/west" pos="-0.06 0 0.05" />
        <site name="vertebra1/north" pos="0 0.06 -0.05" />
        <site name="vertebra1/south" pos="0 -0.06 -0.05" />
        <body name="vertebra2" pos="0 0 -0.07">
          <inertial pos="0 0 0" mass="0.05" diaginertia="0.000215 0.000215 0.00018" />
          <joint name="vertebra2/x" type="slide" axis="1 0 0" />
          <joint name="vertebra2/y" type="slide" axis="0 1 0" />
          <joint name="vertebra2/z" type="slide" axis="0 0 1" />
          <joint name="vertebra2/rotation" type="ball" />
          <geom name="vertebra2/bar/east" fromto="0 0 0 0.06 0 0.05" />
          <geom name="vertebra2/bar/west" fromto="0 0 0 -0.06 0 0.05" />
          <geom name="vertebra2/bar/north" fromto="0 0 0 0 0.06 -0.05" />
          <geom name="vertebra2/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
          <site name="vertebra2/east" pos="0.06 0 0.05" />
          <site name="vertebra2/west" pos="-0.06 0 0.05" />
          <site name="vertebra2/north" pos="0 0.06 -0.05" />
          <site name="vertebra2/south" pos="0 -0.06 -0.05" />
          <body name="vertebra3" pos="0 0 -0.07">
            <inertial pos="0 0 0" mass="0.05" diaginertia="0.000215 0.000215 0.00018" />
            <joint name="vertebra3/x" type="slide" axis="1 0 0" />
            <joint name="vertebra3/y" type="slide" axis="0 1 0" />
            <joint name="vertebra3/z" type="slide" axis="0 0 1" />
            <joint name="vertebra3/rotation" type="ball" />
            <geom name="vertebra3/bar/east" fromto="0 0 0 0.06 0 0.05" />
            <geom name="vertebra3/bar/west" fromto="0 0 0 -0.06 0 0.05" />
            <geom name="vertebra3/bar/north" fromto="0 0 0 0 0.06 -0.05" />
            <geom name="vertebra3/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
            <site name="vertebra3/east" pos="0.06 0 0.05" />
            <site name="vertebra3/west" pos="-0.06 0 0.05" />
            <site name="vertebra3/north" pos="0 0.06 -0.05" />
            <site name="vertebra3/south" pos="0 -0.06 -0.05" />
            <body name="vertebra4" pos="0 0 -0.07">
              <inertial pos="0 0 0" mass="0.05" diaginertia="0.000215 0.000215 0.00018" />
              <joint name="vertebra4/x" type="slide" axis="1 0 0" />
              <joint name="vertebra4/y" type="slide" axis="0 1 0" />
              <joint name="vertebra4/z" type="slide" axis="0 0 1" />
              <joint name="vertebra4/rotation" type="ball" />
              <geom name="vertebra4/bar/east" fromto="0 0 0 0.06 0 0.05" />
              <geom name="vertebra4/bar/west" fromto="0 0 0 -0.06 0 0.05" />
              <geom name="vertebra4/bar/north" fromto="0 0 0 0 0.06 -0.05" />
              <geom name="vertebra4/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
              <site name="vertebra4/east" pos="0.06 0 0.05" />
              <site name="vertebra4/west" pos="-0.06 0 0.05" />
              <site name="vertebra4/north" pos="0 0.06 -0.05" />
              <site name="vertebra4/south" pos="0 -0.06 -0.05" />
              <body name="vertebra5" pos="0 0 -0.07">
                <inertial pos="0 0 0" mass="0.05" diaginertia="0.000215 0.000215 0.00018" />
                <joint name="vertebra5/x" type="slide" axis="1 0 0" />
                <joint name="vertebra5/y" type="slide" axis="0 1 0" />
                <joint name="vertebra5/z" type="slide" axis="0 0 1" />
                <joint name="vertebra5/rotation" type="ball" />
                <geom name="vertebra5/bar/east" fromto="0 0 0 0.06 0 0.05" />
                <geom name="vertebra5/bar/west" fromto="0 0 0 -0.06 0 0.05" />
                <geom name="vertebra5/bar/north" fromto="0 0 0 0 0.06 -0.05" />
                <geom name="vertebra5/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
                <site name="vertebra5/east" pos="0.06 0 0.05" />
                <site name="vertebra5/west" pos="-0.06 0 0.05" />
                <site name="vertebra5/north" pos="0 0.06 -0.05" />
                <site name="vertebra5/south" pos="0 -0.06 -0.05" />
                <body name="vertebra6" pos="0 0 -0.07">
                  <inertial pos="0 0 0" mass="0.15" diaginertia="0.000645 0.000645 0.00054" />
                  <joint name="vertebra6/x" type="slide" axis="1 0 0" />
                  <joint name="vertebra6/y" type="slide" axis="0 1 0" />
                  <joint name="vertebra6/z" type="slide" axis="0 0 1" />
                  <joint name="vertebra6/rotation" type="ball" />
                  <geom name="vertebra6/bar/east" fromto="0 0 0 0.06 0 0.05" />
                  <geom name="vertebra6/bar/west" fromto="0 0 0 -0.06 0 0.05" />
                  <geom name="vertebra6/bar/north" fromto="0 0 0 0 0.06 -0.05" />
                  <geom name="vertebra6/bar/south" fromto="0 0 0 0 -0.06 -0.05" />
                  <site name="vertebra6/east" pos="0.06 0 0.05" />
                  <site name="vertebra6/west" pos="-0.06 0 0.05" />
                  <site name="vertebra6/north" pos="0 0.06 -0.05" />
                  <site name="vertebra6/south" pos="0 -0.06 -0.05" />
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <tendon>
    <spatial name="east1">
      <site site="base/east" />
      <site site="vertebra1/east" />
    </spatial>
    <spatial name="west1">
      <site site="base/west" />
      <site site="vertebra1/west" />
    </spatial>
    <spatial name="north1">
      <site site="base/north" />
      <site site="vertebra1/north" />
    </spatial>
    <spatial name="south1">
      <site site="base/south" />
      <site site="vertebra1/south" />
    </spatial>
    <spatial name="north_east1">
      <site site="base/north" />
      <site site="vertebra1/east" />
    </spatial>
    <spatial name="south_east1">
      <site site="base/south" />
      <site site="vertebra1/east" />
    </spatial>
    <spatial name="north_west1">
      <site site="base/north" />
      <site site="vertebra1/west" />
    </spatial>
    <spatial name="south_west1">
      <site site="base/south" />
      <site site="vertebra1/west" />
    </spatial>
    <spatial name="east2">
      <site site="vertebra1/east" />
      <site site="vertebra2/east" />
    </spatial>
    <spatial name="west2">
      <site site="vertebra1/west" />
      <site site="vertebra2/west" />
    </spatial>
    <spatial name="north2">
      <site site="vertebra1/north" />
      <site site="vertebra2/north" />
    </spatial>
    <spatial name="south2">
      <site site="vertebra1/south" />
      <site site="vertebra2/south" />
    </spatial>
    <spatial name="north_east2">
      <site site="vertebra1/north" />
      <site site="vertebra2/east" />
    </spatial>
    <spatial name="south_east2">
      <site site="vertebra1/south" />
      <site site="vertebra2/east" />
    </spatial>
    <spatial name="north_west2">
      <site site="vertebra1/north" />
      <site site="vertebra2/west" />
    </spatial>
    <spatial name="south_west2">
      <site site="vertebra1/south" />
      <site site="vertebra2/west" />
    </spatial>
    <spatial name="east3">
      <site site="vertebra2/east" />
      <site site="vertebra3/east" />
    </spatial>
    <spatial name="west3">
      <site site="vertebra2/west" />
      <site site="vertebra3/west" />
    </spatial>
    <spatial name="north3">
      <site site="vertebra2/north" />
      <site site="vertebra3/north" />
    </spatial>
    <spatial name="south3">
      <site site="vertebra2/south" />
      <site site="vertebra3/south" />
    </spatial>
    <spatial name="north_east3">
      <site site="vertebra2/north" />
      <site site="vertebra3/east" />
    </spatial>
    <spatial name="south_east3">
      <site site="vertebra2/south" />
      <site site="vertebra3/east" />
    </spatial>
    <spatial name="north_west3">
      <site site="vertebra2/north" />
      <site site="vertebra3/west" />
    </spatial>
    <spatial name="south_west3">
      <site site="vertebra2/south" />
      <site site="vertebra3/west" />
    </spatial>
    <spatial name="east4">
      <site site="vertebra3/east" />
      <site site="vertebra4/east" />
    </spatial>
    <spatial name="west4">
      <site site="vertebra3/west" />
      <site site="vertebra4/west" />
    </spatial>
    <spatial name="north4">
      <site site="vertebra3/north" />
      <site site="vertebra4/north" />
    </spatial>
    <spatial name="south4">
      <site site="vertebra3/south" />
      <site site="vertebra4/south" />
    </spatial>
    <spatial name="north_east4">
      <site site="vertebra3/north" />
      <site site="vertebra4/east" />
    </spatial>
    <spatial name="south_east4">
      <site site="vertebra3/south" />
      <site site="vertebra4/east" />
    </spatial>
    <spatial name="north_west4">
      <site site="vertebra3/north" />
      <site site="vertebra4/west" />
    </spatial>
    <spatial name="south_west4">
      <site site="vertebra3/south" />
      <site site="vertebra4/west" />
    </spatial>
    <spatial name="east5">
      <site site="vertebra4/east" />
      <site site="vertebra5/east" />
    </spatial>
    <spatial name="west5">
      <site site="vertebra4/west" />
      <site site="vertebra5/west" />
    </spatial>
    <spatial name="north5">
      <site site="vertebra4/north" />
      <site site="vertebra5/north" />
    </spatial>
    <spatial name="south5">
      <site site="vertebra4/south" />
      <site site="vertebra5/south" />
    </spatial>
    <spatial name="north_east5">
      <site site="vertebra4/north" />
      <site site="vertebra5/east" />
    </spatial>
    <spatial name="south_east5">
      <site site="vertebra4/south" />
      <site site="vertebra5/east" />
    </spatial>
    <spatial name="north_west5">
      <site site="vertebra4/north" />
      <site site="vertebra5/west" />
    </spatial>
    <spatial name="south_west5">
      <site site="vertebra4/south" />
      <site site="vertebra5/west" />
    </spatial>
    <spatial name="east6">
      <site site="vertebra5/east" />
      <site site="vertebra6/east" />
    </spatial>
    <spatial name="west6">
      <site site="vertebra5/west" />
      <site site="vertebra6/west" />
    </spatial>
    <spatial name="north6">
      <site site="vertebra5/north" />
      <site site="vertebra6/north" />
    </spatial>
    <spatial name="south6">
      <site site="vertebra5/south" />
      <site site="vertebra6/south" />
    </spatial>
    <spatial name="north_east6">
      <site site="vertebra5/north" />
      <site site="vertebra6/east" />
    </spatial>
    <spatial name="south_east6">
      <site site="vertebra5/south" />
      <site site="vertebra6/east" />
    </spatial>
    <spatial name="north_west6">
      <site site="vertebra5/north" />
      <site site="vertebra6/west" />
    </spatial>
    <spatial name="south_west6">
      <site site="vertebra5/south" />
      <site site="vertebra6/west" />
    </spatial>
  </tendon>
  <actuator>
    <general name="east1" tendon="east1" gainprm="600" biasprm="0 -600 -1" />
    <general name="west1" tendon="west1" gainprm="600" biasprm="0 -600 -1" />
    <general name="north1" tendon="north1" gainprm="600" biasprm="0 -600 -1" />
    <general name="south1" tendon="south1" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east1" tendon="north_east1" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east1" tendon="south_east1" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west1" tendon="north_west1" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west1" tendon="south_west1" gainprm="600" biasprm="0 -600 -1" />
    <general name="east2" tendon="east2" gainprm="600" biasprm="0 -600 -1" />
    <general name="west2" tendon="west2" gainprm="600" biasprm="0 -600 -1" />
    <general name="north2" tendon="north2" gainprm="600" biasprm="0 -600 -1" />
    <general name="south2" tendon="south2" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east2" tendon="north_east2" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east2" tendon="south_east2" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west2" tendon="north_west2" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west2" tendon="south_west2" gainprm="600" biasprm="0 -600 -1" />
    <general name="east3" tendon="east3" gainprm="600" biasprm="0 -600 -1" />
    <general name="west3" tendon="west3" gainprm="600" biasprm="0 -600 -1" />
    <general name="north3" tendon="north3" gainprm="600" biasprm="0 -600 -1" />
    <general name="south3" tendon="south3" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east3" tendon="north_east3" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east3" tendon="south_east3" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west3" tendon="north_west3" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west3" tendon="south_west3" gainprm="600" biasprm="0 -600 -1" />
    <general name="east4" tendon="east4" gainprm="600" biasprm="0 -600 -1" />
    <general name="west4" tendon="west4" gainprm="600" biasprm="0 -600 -1" />
    <general name="north4" tendon="north4" gainprm="600" biasprm="0 -600 -1" />
    <general name="south4" tendon="south4" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east4" tendon="north_east4" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east4" tendon="south_east4" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west4" tendon="north_west4" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west4" tendon="south_west4" gainprm="600" biasprm="0 -600 -1" />
    <general name="east5" tendon="east5" gainprm="600" biasprm="0 -600 -1" />
    <general name="west5" tendon="west5" gainprm="600" biasprm="0 -600 -1" />
    <general name="north5" tendon="north5" gainprm="600" biasprm="0 -600 -1" />
    <general name="south5" tendon="south5" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east5" tendon="north_east5" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east5" tendon="south_east5" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west5" tendon="north_west5" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west5" tendon="south_west5" gainprm="600" biasprm="0 -600 -1" />
    <general name="east6" tendon="east6" gainprm="600" biasprm="0 -600 -1" />
    <general name="west6" tendon="west6" gainprm="600" biasprm="0 -600 -1" />
    <general name="north6" tendon="north6" gainprm="600" biasprm="0 -600 -1" />
    <general name="south6" tendon="south6" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_east6" tendon="north_east6" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_east6" tendon="south_east6" gainprm="600" biasprm="0 -600 -1" />
    <general name="north_west6" tendon="north_west6" gainprm="600" biasprm="0 -600 -1" />
    <general name="south_west6" tendon="south_west6" gainprm="600" biasprm="0 -600 -1" />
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
    <framepos name="vertebra4/position" objtype="xbody" objname="vertebra4" />
    <framexaxis name="vertebra4/x_axis" objtype="xbody" objname="vertebra4" />
    <framezaxis name="vertebra4/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra4" />
    <framelinvel name="vertebra4/velocity" objtype="xbody" objname="vertebra4" />
    <frameangvel name="vertebra4/angular_velocity" objtype="xbody" objname="vertebra4" />
    <framepos name="vertebra5/position" objtype="xbody" objname="vertebra5" />
    <framexaxis name="vertebra5/x_axis" objtype="xbody" objname="vertebra5" />
    <framezaxis name="vertebra5/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra5" />
    <framelinvel name="vertebra5/velocity" objtype="xbody" objname="vertebra5" />
    <frameangvel name="vertebra5/angular_velocity" objtype="xbody" objname="vertebra5" />
    <framepos name="vertebra6/position" objtype="xbody" objname="vertebra6" />
    <framexaxis name="vertebra6/x_axis" objtype="xbody" objname="vertebra6" />
    <framezaxis name="vertebra6/vertical" objtype="xbody" objname="world" reftype="xbody" refname="vertebra6" />
    <framelinvel name="vertebra6/velocity" objtype="xbody" objname="vertebra6" />
    <frameangvel name="vertebra6/angular_velocity" objtype="xbody" objname="vertebra6" />
  </sensor>
  <keyframe>
    <key name="pretensioned" ctrl="0.060031667 0.060031667 0.060031667 0.060031667 0.065 0.065 0.065 0.065 0.060236042 0.060236042 0.060236042 0.060236042 0.065 0.065 0.065 0.065 0.060440417 0.060440417 0.060440417 0.060440417 0.065 0.065 0.065 0.065 0.060644792 0.060644792 0.060644792 0.060644792 0.065 0.065 0.065 0.065 0.060849167 0.060849167 0.060849167 0.060849167 0.065 0.065 0.065 0.065 0.061053542 0.061053542 0.061053542 0.061053542 0.065 0.065 0.065 0.065" />
  </keyframe>
</mujoco>
