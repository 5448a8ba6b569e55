BEGIN TRANSACTION;
CREATE TABLE events (
        id integer primary key autoincrement, digest text not null unique, site text not null, point text not null, time_ms bigint not null,
        stored_ms bigint not null, type text not null, name text not null, change text not null, message text not null,
        operator text, comment text, words text not null, json text not null);
INSERT INTO "events" VALUES(1,'154deef9a4b611dbd3f978da8cd90ff0','s','bus',1800000001000,1797834524870,'alarm','low_voltage','raised','It is high.',NULL,NULL,'s bus low voltage raised it is high.','{"type": "alarm", "schema": 1, "site": "s", "point": "bus", "time": "2027-01-15T08:00:01.000Z", "name": "low_voltage", "active": true, "value": 0.83, "level": 0.8, "message": "It is high."}');
INSERT INTO "events" VALUES(2,'695670007ff0e19efeb3d1c4d142a596','s','bus',1800000002000,1797834524870,'action','low_voltage','shelve','','desk 2','VT test','s bus low voltage shelve desk 2 vt test shelved','{"type": "action", "schema": 1, "site": "s", "point": "bus", "time": "2027-01-15T08:00:02.000Z", "name": "low_voltage", "action": "shelve", "by": "desk 2", "comment": "VT test", "shelved_until": "2027-01-15T09:00:02.000Z"}');
INSERT INTO "events" VALUES(3,'7659b498889f973ab4e495261e015359','s','',1800000006000,1797834524877,'alarm','gateway_lost','raised','No point of this site is being watched. Its daemon was stopped. Start it again.',NULL,NULL,'s gateway lost raised no point of this site is being watched. its daemon was stopped. start it again.','{"type":"alarm","schema":1,"site":"s","point":"","time":"2027-01-15T08:00:06.000Z","name":"gateway_lost","active":true,"value":null,"level":null,"message":"No point of this site is being watched. Its daemon was stopped. Start it again."}');
INSERT INTO "events" VALUES(4,'639e4a7bf988c7cf0b65562070d6505b','s','',1800000008000,1797834524877,'action','gateway_lost','acknowledge','','desk 2',NULL,'s gateway lost acknowledge desk 2 acknowledged','{"type":"action","schema":1,"site":"s","point":"","time":"2027-01-15T08:00:08.000Z","name":"gateway_lost","action":"acknowledge","shelved_until":null,"by":"desk 2","comment":null}');
CREATE TABLE nosepoint_history (
        version integer not null, id text not null, retention_days double precision not null, max_mb double precision,
        record_bytes bigint not null default 0, expired_ms bigint, imported_rowid bigint not null default 0);
INSERT INTO "nosepoint_history" VALUES(1,'a66ae8fc3ae10022',365.0,10000.0,3021,NULL,0);
CREATE TABLE point_minutes (
        point_id bigint not null, time_ms bigint not null, records bigint not null, first_ms bigint not null,
        last_ms bigint not null, stored_ms bigint not null, blind_ms bigint, heartbeat_s integer,
        previous_seq bigint not null, last_seq bigint not null, covered_seqs bigint not null, max_loadability double precision, max_loadability_ms bigint, min_v_kv double precision, min_v_kv_ms bigint, max_v_kv double precision, max_v_kv_ms bigint, min_p_mw double precision, min_p_mw_ms bigint, max_p_mw double precision, max_p_mw_ms bigint, max_q_mvar double precision, max_q_mvar_ms bigint, max_z_ohm double precision, max_z_ohm_ms bigint,
        primary key (point_id, time_ms)) without rowid;
INSERT INTO "point_minutes" VALUES(1,1800000000000,3,1800000001000,1800000005000,1797834524870,NULL,NULL,0,5,3,0.5,1800000005000,21.0,1800000001000,21.0,1800000005000,12.0,1800000001000,12.0,1800000005000,3.5,1800000005000,NULL,NULL);
CREATE TABLE point_records (
        id integer primary key autoincrement, point_id bigint not null, time_ms bigint not null, seq bigint not null, previous_seq bigint,
        heartbeat_s integer, stored_ms bigint not null, loadability double precision, v_kv double precision,
        p_mw double precision, q_mvar double precision, z_ohm double precision, freq_hz double precision,
        margin_mw double precision, quality text not null, reason text, json text not null,
        unique (point_id, time_ms, seq));
INSERT INTO "point_records" VALUES(1,1,1800000001000,1,0,NULL,1797834524870,0.5,21.0,12.0,3.5,NULL,50.0,NULL,'good',NULL,'{"schema":1,"site":"s","point":"bus","seq":1,"time":"2027-01-15T08:00:01.000Z","v_kv":21.0,"p_mw":12.0,"q_mvar":3.5,"freq_hz":50.0,"thevenin":{"quality":"none","reason":null,"age_s":null,"z_ohm":null,"z_low_ohm":null,"z_high_ohm":null,"r_ohm":null,"x_ohm":null,"e_kv":null,"s_sc_mva":null,"fault_ka":null},"loadability":{"quality":"good","reason":null,"basis":null,"value":0.5,"low":null,"high":null,"s_max_mva":25.0,"margin_mva":12.5,"s_sc_mva":null,"e_kv":null,"z_ohm":8.0},"advice":{"margin_mw":null,"margin_mvar":null,"nose_kv":null,"time_to_limit_s":null,"shed_mw":null,"curtail_mw":null,"inject_mvar":null,"v_after_inject_kv":null,"capacitor_step_kv":null,"margin_to_low_voltage_mw":null},"alarms":[]}');
INSERT INTO "point_records" VALUES(2,1,1800000002000,2,1,NULL,1797834524870,0.5,21.0,12.0,3.5,NULL,50.0,NULL,'good',NULL,'{"schema":1,"site":"s","point":"bus","seq":2,"time":"2027-01-15T08:00:02.000Z","v_kv":21.0,"p_mw":12.0,"q_mvar":3.5,"freq_hz":50.0,"thevenin":{"quality":"none","reason":null,"age_s":null,"z_ohm":null,"z_low_ohm":null,"z_high_ohm":null,"r_ohm":null,"x_ohm":null,"e_kv":null,"s_sc_mva":null,"fault_ka":null},"loadability":{"quality":"good","reason":null,"basis":null,"value":0.5,"low":null,"high":null,"s_max_mva":25.0,"margin_mva":12.5,"s_sc_mva":null,"e_kv":null,"z_ohm":8.0},"advice":{"margin_mw":null,"margin_mvar":null,"nose_kv":null,"time_to_limit_s":null,"shed_mw":null,"curtail_mw":null,"inject_mvar":null,"v_after_inject_kv":null,"capacitor_step_kv":null,"margin_to_low_voltage_mw":null},"alarms":[]}');
INSERT INTO "point_records" VALUES(3,1,1800000005000,5,4,NULL,1797834524870,0.5,21.0,12.0,3.5,NULL,50.0,NULL,'good',NULL,'{"schema":1,"site":"s","point":"bus","seq":5,"time":"2027-01-15T08:00:05.000Z","v_kv":21.0,"p_mw":12.0,"q_mvar":3.5,"freq_hz":50.0,"thevenin":{"quality":"none","reason":null,"age_s":null,"z_ohm":null,"z_low_ohm":null,"z_high_ohm":null,"r_ohm":null,"x_ohm":null,"e_kv":null,"s_sc_mva":null,"fault_ka":null},"loadability":{"quality":"good","reason":null,"basis":null,"value":0.5,"low":null,"high":null,"s_max_mva":25.0,"margin_mva":12.5,"s_sc_mva":null,"e_kv":null,"z_ohm":8.0},"advice":{"margin_mw":null,"margin_mvar":null,"nose_kv":null,"time_to_limit_s":null,"shed_mw":null,"curtail_mw":null,"inject_mvar":null,"v_after_inject_kv":null,"capacitor_step_kv":null,"margin_to_low_voltage_mw":null},"alarms":[]}');
CREATE TABLE points (id integer primary key autoincrement, site text not null, point text not null, unique (site, point));
INSERT INTO "points" VALUES(1,'s','bus');
CREATE TABLE rejected (
        id integer primary key autoincrement, stored_ms bigint not null, topic text not null, reason text not null, payload text not null);
CREATE TABLE states (kind text not null, key text not null, value text not null, primary key (kind, key));
INSERT INTO "states" VALUES('conditions broker:1883/nosepoint','s/gateway_lost','{"active":true,"time":"2027-01-15T08:00:06.000Z","raised_time":"2027-01-15T08:00:06.000Z","message":"No point of this site is being watched. Its daemon was stopped. Start it again.","status_s":10.0,"members":[]}');
INSERT INTO "states" VALUES('handlings broker:1883/nosepoint','s/gateway_lost','{"acknowledged_raise":"2027-01-15T08:00:06.000Z","shelved_until":null}');
INSERT INTO "states" VALUES('ledger target','','{"journal_id":3,"sending":null,"waiting":{"raise":null}}');
CREATE INDEX events_by_time on events (time_ms, id);
CREATE INDEX events_by_point on events (site, point, time_ms);
CREATE VIEW records as select site, point, strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1000.0, 'unixepoch') as time, seq, json, time_ms, previous_seq, loadability,
        quality, reason, v_kv, p_mw, q_mvar, freq_hz, z_ohm, margin_mw, stored_ms
        from point_records join points on points.id = point_id;
CREATE VIEW minutes as select site, point, strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1000.0, 'unixepoch') as time, time_ms, records, max_loadability, min_v_kv, max_v_kv, min_p_mw, max_p_mw, max_q_mvar, max_z_ohm
        from point_minutes join points on points.id = point_id;
CREATE VIEW journal as select id, site, point, strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1000.0, 'unixepoch') as time, time_ms, type, name, change, message, operator,
        comment, stored_ms, json from events;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('points',1);
INSERT INTO "sqlite_sequence" VALUES('events',4);
INSERT INTO "sqlite_sequence" VALUES('point_records',3);
COMMIT;
