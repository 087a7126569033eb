<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS. Under the range LOCALHOST it still answers any computer that calls first. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="this_computer" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <ignoreParticipantFlags>FILTER_DIFFERENT_HOST</ignoreParticipantFlags>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
