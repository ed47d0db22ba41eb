<?xml version="1.0" encoding="UTF-8"?>
<!-- Only fetches tRPC-Java; ProbeServer.java runs from source. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>trpc-bridge</groupId>
  <artifactId>interop</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>com.tencent.trpc</groupId>
      <artifactId>trpc-mini</artifactId>
      <version>1.0.0</version>
    </dependency>
  </dependencies>
</project>
