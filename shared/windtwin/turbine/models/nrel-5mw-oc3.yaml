# The NREL 5 MW reference turbine (NREL/TP-500-38060) on the OC3 monopile (NREL/TP-5000-48191).
# The curve is OpenFAST's in steady, sheared wind, so it lies a little under the published one.
version: 1
name: nrel-5mw-oc3
rotor:
  diameter_m: 126
  hub_height_m: 90
  inertia_kg_m2: 4.3702e+7
  emergency_pitch_deg_s: 8
  curve:
    - {wind_m_s: 3, power_kw: 27, speed_rpm: 6.95, thrust_kn: 73}
    - {wind_m_s: 4, power_kw: 150, speed_rpm: 7.14, thrust_kn: 113}
    - {wind_m_s: 5, power_kw: 358, speed_rpm: 7.44, thrust_kn: 161}
    - {wind_m_s: 6, power_kw: 664, speed_rpm: 7.85, thrust_kn: 218}
    - {wind_m_s: 7, power_kw: 1080, speed_rpm: 8.35, thrust_kn: 282}
    - {wind_m_s: 8, power_kw: 1621, speed_rpm: 8.93, thrust_kn: 354}
    - {wind_m_s: 9, power_kw: 2298, speed_rpm: 9.99, thrust_kn: 445}
    - {wind_m_s: 10, power_kw: 3134, speed_rpm: 11.07, thrust_kn: 546}
    - {wind_m_s: 11, power_kw: 4152, speed_rpm: 11.81, thrust_kn: 646}
    - {wind_m_s: 11.4, power_kw: 4614, speed_rpm: 11.9, thrust_kn: 681}
    - {wind_m_s: 12, power_kw: 4992, speed_rpm: 12.1, thrust_kn: 632}
    - {wind_m_s: 13, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 526}
    - {wind_m_s: 14, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 467}
    - {wind_m_s: 15, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 423}
    - {wind_m_s: 16, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 389}
    - {wind_m_s: 17, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 361}
    - {wind_m_s: 18, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 341}
    - {wind_m_s: 19, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 325}
    - {wind_m_s: 20, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 312}
    - {wind_m_s: 21, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 302}
    - {wind_m_s: 22, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 292}
    - {wind_m_s: 23, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 283}
    - {wind_m_s: 24, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 276}
    - {wind_m_s: 25, power_kw: 5000, speed_rpm: 12.1, thrust_kn: 269}
top:
  mass_kg: 349390
  centre_above_top_m: 1.966
  fore_aft_inertia_kg_m2: 2.485e+7
  # A rotor that is free to turn does not follow the roll of the tower top.
  side_side_inertia_kg_m2: 1.5e+6
tower:
  - {elevation_m: 10, diameter_m: 6, wall_mm: 27}
  - {elevation_m: 87.6, diameter_m: 3.87, wall_mm: 19}
pile:
  - {elevation_m: -20, diameter_m: 6, wall_mm: 60}
  - {elevation_m: 10, diameter_m: 6, wall_mm: 60}
foundation:
  lateral_n_m: 2.57481e+9
  rocking_nm_rad: 2.62912e+11
  coupling_n_rad: -2.25325e+10
damping_ratio: 0.005
diffraction: false
