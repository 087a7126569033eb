# For diagnostic_aggregator, in any namespace. Statuses are named '<node>: <task>'. They are matched
# by their task alone, because the node may have been renamed.
/**:
  ros__parameters:
    path: ddinv
    monitor:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Monitor
      regex: ['[\w/]+: (stability|stream|range|snapshots)']
      timeout: 5.0
    faults:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Faults
      regex: ['[\w/]+: (actuator .+|sensors)']
      timeout: 5.0
