(* The datagrams of docs/protocol.md as TwinCAT 3 structs. Every field lies on a multiple of its size, so the
   layout is the same in any pack mode. The CRC follows the used part of the array: read it by its offset.
   The tests hold these offsets against the protocol; the file has not been compiled in TwinCAT. *)

(* Version 1. *)
TYPE ST_Command :
STRUCT
    magic : ARRAY[0..3] OF BYTE;  (* 'CSCM' *)
    version : UINT;
    joints : UINT;
    session : UDINT;
    sequence : UDINT;
    time_ns : LINT;
    step_ns : UDINT;
    knots : UINT;
    zero : UINT;
    accelerations : ARRAY[0..359] OF REAL;  (* knot k, joint j at k * joints + j *)
END_STRUCT
END_TYPE

(* For seven joints: change both arrays to suit. *)
TYPE ST_State :
STRUCT
    magic : ARRAY[0..3] OF BYTE;  (* 'CSST' *)
    version : UINT;
    joints : UINT;
    session : UDINT;
    sequence : UDINT;
    time_ns : LINT;
    last_command : UDINT;
    flags : UINT;
    zero : UINT;
    position : ARRAY[0..6] OF LREAL;
    velocity : ARRAY[0..6] OF LREAL;
    padding : UDINT;
    crc : UDINT;
END_STRUCT
END_TYPE

(* Version 2, for seven joints. *)
TYPE ST_Trajectory :
STRUCT
    magic : ARRAY[0..3] OF BYTE;  (* 'CSCM' *)
    version : UINT;
    joints : UINT;
    session : UDINT;
    sequence : UDINT;
    time_ns : LINT;
    step_ns : UDINT;
    knots : UINT;
    lead_ms : UINT;
    position : ARRAY[0..6] OF LREAL;
    velocity : ARRAY[0..6] OF LREAL;
    accelerations : ARRAY[0..331] OF REAL;  (* if the length shows trims, ST_Trims lies at knots * joints *)
END_STRUCT
END_TYPE

(* The optional end of ST_Trajectory. *)
TYPE ST_Trims :
STRUCT
    extra_lag : ARRAY[0..6] OF REAL;
    gain_error : ARRAY[0..6] OF REAL;
    dead_band : ARRAY[0..6] OF REAL;
END_STRUCT
END_TYPE

(* A controller that measures no efforts leaves out both `effort` and `drive_command`. *)
TYPE ST_Feedback :
STRUCT
    magic : ARRAY[0..3] OF BYTE;  (* 'CSST' *)
    version : UINT;
    joints : UINT;
    session : UDINT;
    sequence : UDINT;
    time_ns : LINT;
    last_command : UDINT;
    flags : UINT;
    transit_ms : UINT;
    position : ARRAY[0..6] OF LREAL;
    velocity : ARRAY[0..6] OF LREAL;
    reference_position : ARRAY[0..6] OF LREAL;
    reference_velocity : ARRAY[0..6] OF LREAL;
    following_stops : UINT;
    stopped_joint : UINT;
    effort : ARRAY[0..6] OF REAL;
    drive_command : ARRAY[0..6] OF REAL;
    crc : UDINT;
END_STRUCT
END_TYPE
