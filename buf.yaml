version: v2
modules:
  - path: proto
lint:
  use:
    - BASIC
  except:
    # tRPC fixes these files' paths and packages.
    - PACKAGE_DIRECTORY_MATCH
    - PACKAGE_SAME_DIRECTORY
    - DIRECTORY_SAME_PACKAGE
