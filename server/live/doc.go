// Package live runs the server on real sockets, threads and time, on Linux and
// macOS. Each worker is a goroutine with an epoll or kqueue of its own, and each
// background task is a goroutine that sleeps until it is due.
//
// [Start] is all that a test needs. [New] and [Server.Listen] are the same in two
// steps, for a program that observes the server or gives up root in between.
package live
