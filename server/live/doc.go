// Package live runs the server on real sockets, threads and time, on Linux and
// macOS. Each worker is a goroutine with an epoll or kqueue of its own, and each
// background task is a goroutine that sleeps until it is due.
//
// [Start] is all that a test needs. [New], [Server.Listen] and [Server.Serve] are
// the same in steps, for a program that gives up root before it listens, or
// observes the server.
package live
