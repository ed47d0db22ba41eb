/** Connections, which also stands for Unix sockets; or datagrams. */
export type Network = "tcp" | "udp";
