// The messages that the page and its server exchange. The browser never loads this file.
// Each type names the Python that it mirrors, and lists only the fields that the page uses.

/** A place is x, y and z in metres, in the map's frame. */
export type Point = [x: number, y: number, z: number];
/** The yaw of a pose is in radians from the x axis. */
export type Pose = [x: number, y: number, z: number, yaw: number];

/** The server sends either the entries of its state that have changed, or the answer to a call (sockets.py). */
export type ServerMessage = { state: State } | ({ id: number } & Answer<unknown>);

/** An answer has exactly one of these fields. A call is overtaken when a later command has cancelled it. */
export interface Answer<Result> {
  result?: Result;
  problem?: string;
  overtaken?: true;
}

/** The page asks for an action with this message (`_Call` in sockets.py). */
export interface Call<Name extends keyof Actions> {
  id: number;
  action: Name;
  arguments: Actions[Name]["takes"];
  /** This is the `second` of the state that the page showed, by which the server refuses a late call. */
  second?: number;
}

/** These are the methods of `CommandHandler` that are marked with `@action`. */
export interface Actions {
  order: { takes: { verb: Verb; robots?: string[] }; gives: null };
  send: { takes: { robot: string; places: (string | Point)[] }; gives: null };
  dispatch: { takes: { place: string | Point }; gives: string };
  locate: { takes: { robot: string; pose: [x: number, y: number, z: number, degrees: number] }; gives: string };
  acknowledge: { takes: { kind: string; subject: string; raised_at: number; note: string }; gives: null };
  start_draft: { takes: Record<string, never>; gives: string | null };
  apply_draft: { takes: Record<string, never>; gives: string };
  edit: { takes: { edit: Edit }; gives: null };
  draft: { takes: { step: DraftStep }; gives: null };
  items: { takes: Record<string, never>; gives: StoredItem[] };
  load: { takes: { kind: ItemKind; name: string }; gives: null };
  save: { takes: { kind: DraftFileKind; name: string }; gives: string };
  save_from: { takes: { robot: string; kind: RobotFileKind; name: string }; gives: string };
  frame: { takes: { at: number }; gives: Frame };
}

export type Verb = "start" | "pause" | "resume" | "stop" | "withdraw" | "return" | "estop" | "release";
export type DraftStep = "build" | "undo" | "clear" | "cover" | "follow" | "copy";
export type DraftFileKind = "site" | "map" | "graph";
export type RobotFileKind = "map" | "trajectory";
export type ItemKind = DraftFileKind | RobotFileKind | "mission";

/** An edit changes or removes one part of the graph (`Edit` in planners/graph/edits.py). */
export type Edit = Subject & ({ set: Changes } | { remove: boolean });
type Subject = Partial<Record<"node" | "zone" | "dock" | "level" | "door" | "lift", string>> | { edge: string[] };
/** The keys are those of the graph file, and `false` unsets one. */
export type Changes = Record<string, string | string[] | number | number[] | number[][] | boolean>;

/** This is `CommandHandler.state`. It starts empty, and an entry that the server drops becomes null. */
export interface State {
  /** This is the server's own clock, in whole seconds. */
  second?: number;
  /** On a console with no login, the name is null. */
  user?: { name: string | null; role: "viewer" | "operator" | "admin" };
  draft?: Draft;
  run?: Run | null;
  "live.scene"?: Scene | null;
  "live.graph"?: Graph | null;
  "plan.scene"?: Scene | null;
  "plan.graph"?: Graph | null;
  "replay.scene"?: Scene | null;
  "replay.graph"?: Graph | null;

  /** This is the fleet's name. A console with no fleet sends neither it nor the entries below. */
  fleet?: string;
  ages?: Ages;
  blocked?: Point[];
  overview?: Overview | null;
  /** This says whether the core has been heard lately. */
  core?: boolean;
  /** This is `Verdict` in verdict.py. */
  verdict?: { grade: "good" | "warn" | "bad"; headline: string; detail: string };
  /** These are the core's alerts with their wording, or null if no core is heard. */
  alerts?: LoggedAlert[] | null;
  order?: Order | null;
  [robot: `robot.${string}`]: RobotStatus | null;
}

/** Each node whose last visit is known has the seconds since that visit. */
export type Ages = Partial<Record<string, number>>;

/** A scene describes a map, whose points are fetched from `map/ID` (`scene_of` in scene_data.py). */
export interface Scene {
  id: string;
  /** The fetched points are relative to this place. */
  origin: Point;
  /** `low` and `high` bound the points that are close to the site, and `top` is the highest z of the whole map. */
  low: Point;
  high: Point;
  top: number;
  cell: number;
  /** Of the `count` points, the first `close` are close to the site. */
  count: number;
  close: number;
  /** These heights divide one storey from the next. */
  storeys: number[];
}

/** This is `graph_view` in scene_data.py. */
export interface Graph {
  nodes: GraphNode[];
  edges: Point[][];
  /** These edges end at a node that cannot be reached. */
  failed: Point[][];
  zones: { name: string; kind: "keep-out" | "slow"; outline: Point[] }[];
  docks: { name: string; position: Point }[];
  levels: { name: string; elevation: number }[];
  doors: { name: string; ends: Point[] }[];
  /** A lift has the outline of its car at each level, and a line for each of its doors. */
  lifts: { name: string; cars: Point[][]; doors: Point[][] }[];
  one_way: { ends: [string, string]; line: [Point, Point] }[];
  layers: Layer[];
}

/** The optional fields are absent while they have their defaults (`native_fields` in planners/graph/files.py). */
export interface GraphNode {
  name: string;
  position: Point;
  priority: number;
  every_minutes?: number;
  dwell?: number;
  heading?: number;
  action?: string;
  /** This says why the node cannot be reached. */
  problem: string | null;
}

/** A layer holds measurements that make some floor dearer to drive on (`Layer` in planners/graph/rules.py). */
export interface Layer {
  name: string;
  good: number;
  bad: number;
  samples: [x: number, y: number, z: number, value: number][];
}

/** This is `SiteDraft.about`, which is empty until something is opened. */
export interface Draft {
  built?: boolean;
  edited?: boolean;
  problems?: string[];
  tracks?: Point[][];
}

/** This is a row of `LiveView.robots`. The optional fields are there while the robot tells of its path. */
export interface RobotStatus {
  state: string;
  reason: string;
  activity: string | null;
  goal: string | null;
  pose: Pose | null;
  battery: number | null;
  alerts: string[] | null;
  link_age: number | null;
  path?: Point[];
  radius?: number;
  /** Teammates keep clear of this many metres of the path. */
  trail?: number;
}

/** This is the console's last order, with each robot's answer to it (`Commands.outcome`). */
export interface Order {
  verb: string;
  robots: Record<string, { acknowledged: boolean; problem: string }>;
}

/** This is `Overview` in protocol/fleet/store_messages.py. Its times are on the core's wall clock. */
export interface Overview {
  now: number;
  mission: number | null;
  started_at: number | null;
  figures: Figures;
  series: SeriesRow[];
  photos: { at: number; robot: string; node: string; digest: string }[];
}

/** A figure that is not a finite number is absent or null. */
export type Figures = Partial<Record<string, number | null>>;
/** The idleness is null where the monitor was not listening. */
export type SeriesRow = [seconds: number, averageIdleness: number | null, worstIdleness: number | null];

/** This is `LoggedAlert` in protocol/fleet/store_messages.py. */
export interface LoggedAlert {
  kind: string;
  subject: string;
  text: string;
  cause: string;
  raised_at: number;
  cleared_at: number | null;
  place?: string | null;
  acknowledged_by?: string | null;
  note?: string | null;
  headline?: string;
  advice?: string;
}

/** This is `Item` in protocol/fleet/store_messages.py. The size of a mission is its length in seconds. */
export interface StoredItem {
  kind: ItemKind;
  name: string;
  saved_at: number;
  size: number;
}

/** This is `Replay.about`. Its times are seconds into the run. */
export interface Run {
  title: string;
  subtitle: string;
  robots: string[];
  duration: number;
  /** These graphs were in force before `last_edit`. From then on, it is `replay.graph` of the state. */
  graphs: [since: number, graph: Graph][];
  last_edit: number;
  series: SeriesRow[];
  figures: Figures;
  alerts: LoggedAlert[];
}

/** A frame is one moment of a run (`Replay.frame`). A robot's path in it is where the robot has just been. */
export interface Frame {
  at: number;
  robots: Record<string, { pose: Pose; path: Point[]; radius: number }>;
  ages: Ages;
  /** This is true if the monitor was not listening at that moment. */
  deaf: boolean;
}
