# The IEA Wind Task 37 land-based reference turbine of 3.4 MW (NREL/TP-5000-73492).
# It is clamped at the ground, as in its OpenFAST deck.
version: 1
name: iea-3.4mw-land
rotor:
  diameter_m: 130
  hub_height_m: 110
  inertia_kg_m2: 3.876e+07
  pitch_loop_hz: 0.0318
  pitch_loop_damping: 1.0
  emergency_pitch_deg_s: 7
  curve:
    - {wind_m_s: 3, power_kw: 52, speed_rpm: 6.9, thrust_kn: 59}
    - {wind_m_s: 4, power_kw: 205, speed_rpm: 6.9, thrust_kn: 103}
    - {wind_m_s: 5, power_kw: 444, speed_rpm: 6.9, thrust_kn: 160}
    - {wind_m_s: 5.8, power_kw: 702, speed_rpm: 6.93, thrust_kn: 211}
    - {wind_m_s: 7, power_kw: 1233, speed_rpm: 8.25, thrust_kn: 303}
    - {wind_m_s: 8, power_kw: 1840, speed_rpm: 9.42, thrust_kn: 396}
    - {wind_m_s: 9, power_kw: 2621, speed_rpm: 10.6, thrust_kn: 501}
    - {wind_m_s: 9.813, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 627}
    - {wind_m_s: 10.4, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 466}
    - {wind_m_s: 11, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 419}
    - {wind_m_s: 12, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 369}
    - {wind_m_s: 13, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 334}
    - {wind_m_s: 14, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 307}
    - {wind_m_s: 16, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 268}
    - {wind_m_s: 18, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 240}
    - {wind_m_s: 20, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 220}
    - {wind_m_s: 22, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 205}
    - {wind_m_s: 25, power_kw: 3370, speed_rpm: 11.6, thrust_kn: 188}
top:
  mass_kg: 170573
  centre_above_top_m: 1.2
  fore_aft_inertia_kg_m2: 1.82e+07
  side_side_inertia_kg_m2: 1e+06
tower:
  - {elevation_m: 0, diameter_m: 5.99, wall_mm: 56.97}
  - {elevation_m: 10.8, diameter_m: 5.93, wall_mm: 56.97}
  - {elevation_m: 21.61, diameter_m: 5.93, wall_mm: 50.47}
  - {elevation_m: 32.41, diameter_m: 5.93, wall_mm: 46.64}
  - {elevation_m: 43.22, diameter_m: 5.93, wall_mm: 39.35}
  - {elevation_m: 54.02, diameter_m: 5.93, wall_mm: 33.54}
  - {elevation_m: 64.82, diameter_m: 5.85, wall_mm: 28.01}
  - {elevation_m: 75.63, diameter_m: 5.12, wall_mm: 23.57}
  - {elevation_m: 86.43, diameter_m: 4.36, wall_mm: 23.74}
  - {elevation_m: 97.23, diameter_m: 3.61, wall_mm: 22.41}
  - {elevation_m: 108, diameter_m: 3, wall_mm: 26.74}
foundation: {lateral_n_m: 1.0e+13, rocking_nm_rad: 1.0e+16}
density_kg_m3: 9095
damping_ratio: 0.0054
