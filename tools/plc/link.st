(* The datagrams of docs/protocol.md as TwinCAT 3 structs. Every field lies on a multiple of its size, so the
   layout is the same in any pack mode. The CRC follows the used part of the array: read it by its offset.
   The tests hold these offsets against the protocol; the file has not been compiled in TwinCAT. *)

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
