# For diagnostic_aggregator. Statuses are named '<namespace>/ddinv: <task>'.
analyzers:
  ros__parameters:
    path: ddinv
    monitor:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Monitor
      contains: ['ddinv: stability', 'ddinv: stream', 'ddinv: range']
      timeout: 5.0
    faults:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Faults
      contains: ['ddinv: actuator', 'ddinv: sensors']
      timeout: 5.0
