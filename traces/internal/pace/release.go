package pace

// Release makes the waiting rows final. It is for a live source, whose times
// are exact and whose next row may be long in coming.
func (q *Queue) Release() { q.endRun(q.runNanos) }
