# The farm of the worked examples in design-studies.md.
name: design-example
site: {iec_class: IIB}
turbines:
  - id: T01
    model: nrel-5mw-oc3
    commissioned: 2007-03-01
    welds:
      # Ground flush. With the usual curve D no scale would do.
      tower_base: {elevation_m: 10, curve: dnv-2016/C/air}
